"""Imports the firmware's own files afresh, in board precision or with users' methods added.

Such a copy has its own table of modules, so it can live beside the ordinary one in one process.
"""

import ast
import builtins
import importlib
import json
import random
import struct
from array import array
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

from gridflock.build.instrument import instrumented

PACKAGES = ("flock_protocol", "flock_node")

Importer = Callable[[str], Any]


def firmware_importer(
    float32: bool = False, extra: Mapping[str, Path] | None = None, seed: int | None = None
) -> Importer:
    """A function from a firmware module's name to the module.

    `extra` maps more names, such as "flock_node.estimation.mine", to their files. These get a
    `random` module of their own, which starts from the `seed`.
    """
    if extra:
        return _Copy(float32, extra, seed).load
    return _single_precision().load if float32 else importlib.import_module


def package_folder(package: str) -> Path:
    return Path(importlib.import_module(package).__path__[0])


@cache
def _single_precision() -> "_Copy":
    return _Copy(True, {})


def to_single(value: Any) -> Any:
    return array("f", (value,))[0] if type(value) is float else value


def _all_to_single(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_all_to_single, value))
    if isinstance(value, dict):
        return {key: _all_to_single(item) for key, item in value.items()}
    return to_single(value)


def _single_sum(values: Any, total: Any = 0) -> Any:
    for value in values:
        total = to_single(total + value)
    return total


def _rounding(module: ModuleType, *names: str) -> SimpleNamespace:
    """A stand-in for a library module whose functions return floats inside containers."""

    def rounded(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *arguments: _all_to_single(function(*arguments))

    return SimpleNamespace(**vars(module) | {n: rounded(getattr(module, n)) for n in names})


class _RoundEverything(ast.NodeTransformer):
    """Wraps each operation, call and literal that may give a float.

    Double precision has over twice the digits, so rounding its + - * / and sqrt gives exactly the
    single-precision result.
    """

    def _wrap(self, node: ast.expr) -> ast.expr:
        call = ast.Call(ast.Name("_single", ast.Load()), [node], [])
        return ast.copy_location(call, node)

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        return ast.copy_location(ast.Constant(to_single(node.value)), node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return self._wrap(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        return self._wrap(node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        """`a[i] += b` becomes `a[i] += _Operand(b)`, which evaluates the target once, as before."""
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Div | ast.Pow | ast.Mod):
            node.value = ast.Call(ast.Name("_operand", ast.Load()), [node.value], [])
        return node


class _Operand:
    """The right-hand side of an augmented assignment. Numbers defer to it, and it rounds."""

    def __init__(self, value: float) -> None:
        self.value = value

    def __radd__(self, left: float) -> Any:
        return to_single(left + self.value)

    def __rsub__(self, left: float) -> Any:
        return to_single(left - self.value)

    def __rmul__(self, left: Any) -> Any:
        return to_single(left * self.value)

    def __rtruediv__(self, left: float) -> Any:
        return to_single(left / self.value)

    def __rpow__(self, left: float) -> Any:
        return to_single(left**self.value)

    def __rmod__(self, left: Any) -> Any:
        return to_single(left % self.value)


def _operand(value: Any) -> Any:
    return _Operand(value) if type(value) in (float, int) else value


@lru_cache(maxsize=512)
def _compiled(source: bytes, file: str, float32: bool) -> CodeType:
    """Each run with a user's method makes a copy, and an experiment makes many runs."""
    tree = ast.parse(source, file)
    if float32:
        tree = ast.fix_missing_locations(_RoundEverything().visit(tree))
    return compile(tree, file, "exec")


class _Copy:
    def __init__(self, float32: bool, extra: Mapping[str, Path], seed: int | None = None) -> None:
        self._float32 = float32
        self._extra = extra
        chance = random.Random(seed)
        draws = {name: getattr(chance, name) for name in random.__all__ if hasattr(chance, name)}
        self._modules: dict[str, Any] = {
            "random": SimpleNamespace(**vars(random) | draws),
            "builtins": SimpleNamespace(**vars(builtins) | {"__import__": self._import}),
        }
        self._builtins = vars(self._modules["builtins"])
        if float32:
            self._builtins |= {"_single": to_single, "_operand": _operand, "sum": _single_sum}
            self._modules["struct"] = _rounding(struct, "unpack", "unpack_from")
            self._modules["json"] = _rounding(json, "loads")

    def load(self, name: str) -> Any:
        if name not in self._modules:
            parent, _, child = name.rpartition(".")
            package = self.load(parent) if parent else None
            if name not in self._modules:
                self._execute(name, self._file_of(name))
            if package:
                setattr(package, child, self._modules[name])
        return self._modules[name]

    def _file_of(self, name: str) -> Path:
        top, *rest = name.split(".")
        stem = package_folder(top).joinpath(*rest)
        for path in (self._extra.get(name), stem / "__init__.py", stem.with_suffix(".py")):
            if path and path.is_file():
                return path
        raise ModuleNotFoundError(f"no module named {name!r}", name=name)

    def _execute(self, name: str, path: Path) -> None:
        code = _compiled(instrumented(name, path.read_bytes()), str(path), self._float32)
        module = self._modules[name] = ModuleType(name)
        vars(module).update(__builtins__=self._builtins, __file__=str(path))
        try:
            exec(code, vars(module))
        except BaseException:
            del self._modules[name]
            raise

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> Any:
        top = name.partition(".")[0]
        if top not in PACKAGES:
            return self._modules.get(name) or __import__(name, globals, locals, fromlist, level)
        module = self.load(name)
        for child in fromlist or ():
            if child != "*" and not hasattr(module, child):
                self.load(f"{name}.{child}")
        return module if fromlist else self.load(top)
