"""Rewritings that make mpy-cross emit less for the same behaviour."""

import ast
import builtins
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from itertools import takewhile

from gridflock.build.syntax import Comprehension, ReplaceGlobals, bound_names, plain_name

_ONE_BYTE_NAMES = 125  # of 128, less the module's own

# How a loop builds each result: its first value, and what it does with each element.
_LOOPS = {
    "list": ("[]", "RESULT.append(ELEMENT)"),
    "set": ("set()", "RESULT.add(ELEMENT)"),
    "dict": ("{}", "RESULT[KEY] = ELEMENT"),
    "sum": ("0", "RESULT = RESULT + ELEMENT"),
    "any": ("False", "if ELEMENT: RESULT = True; break"),
    "all": ("True", "if not ELEMENT: RESULT = False; break"),
}
_READ_TO_THE_END = ("sorted", "bytes", "min", "max")


class _Unroll(ast.NodeTransformer):
    """Its names are _0 and then digits, which nothing else uses."""

    def __init__(self, shadowed: Collection[str]) -> None:
        self._shadowed = shadowed
        self._in_function = False
        self._taken = 0

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.ClassDef) -> ast.AST:
        outer, self._in_function = self._in_function, isinstance(node, ast.FunctionDef)
        self.generic_visit(node)
        self._in_function = outer
        return node

    def visit_Expr(self, node: ast.stmt) -> list[ast.stmt]:
        taken = self._taken
        before: list[ast.stmt] = []
        results: list[str] = []
        while self._in_function and self._hoist(node, before, results):
            pass
        self.generic_visit(node)
        self._taken = taken  # a frame has a slot for each name, so they serve again
        if results and not isinstance(node, ast.Return):
            return [*before, node, *ast.parse(f"del {', '.join(results)}").body]
        return [*before, node]

    visit_ClassDef = visit_FunctionDef
    visit_Assign = visit_AugAssign = visit_Return = visit_If = visit_For = visit_Expr

    def _hoist(self, parent: ast.AST, before: list[ast.stmt], results: list[str]) -> bool:
        """Move the first comprehension to `before`, with all that is evaluated ahead of it."""
        operands = list(_operands(parent))
        for index, (holder, operand) in enumerate(operands):
            if self._has_loop(operand, holder):
                for earlier_holder, earlier in operands[:index]:
                    if not isinstance(earlier, ast.Name | ast.Constant):
                        name = self._set_aside(earlier_holder, earlier, results)
                        before.append(ast.Assign([ast.Name(name, ast.Store())], earlier, lineno=0))
                if found := self._loop_in(operand, holder):
                    before += self._loop(*found, self._set_aside(holder, operand, results))
                    return True
                return self._hoist(operand, before, results)
        return False

    def _has_loop(self, node: ast.expr, holder: ast.AST) -> bool:
        inside = (self._has_loop(part, within) for within, part in _operands(node))
        return bool(self._loop_in(node, holder)) or any(inside)

    def _set_aside(self, holder: ast.AST, operand: ast.expr, results: list[str]) -> str:
        results.append(self._new_name())
        _replace(holder, operand, ast.Name(results[-1], ast.Load()))
        return results[-1]

    def _new_name(self) -> str:
        self._taken += 1
        return f"_0{self._taken}"

    def _loop_in(self, node: ast.expr, holder: ast.AST) -> tuple[str, Comprehension] | None:
        """Which of _LOOPS can take the place of this expression, and its comprehension."""
        found: tuple[str, Comprehension]
        match node, holder:
            case ast.ListComp(), _:
                found = "list", node
            case ast.SetComp(), _ if "set" not in self._shadowed:
                found = "set", node
            case ast.DictComp(), _:
                found = "dict", node
            case ast.Call(
                ast.Name("sum" | "any" | "all" as name), [ast.GeneratorExp() as inner], []
            ), _:
                # A `break` leaves only one loop.
                if name in self._shadowed or (name != "sum" and len(inner.generators) > 1):
                    return None
                found = name, inner
            case ast.GeneratorExp(), ast.Call(ast.Name(name), [_], []):
                if name not in _READ_TO_THE_END or name in self._shadowed:
                    return None
                found = "list", node
            case ast.GeneratorExp(), ast.Call(ast.Attribute(ast.Constant(), "join")):
                found = "list", node
            case _:
                return None
        inside = (part for part in ast.walk(found[1]) if part is not found[1])
        # One of these could outlive the loop, and see the next one's variables.
        return None if any(isinstance(p, ast.Lambda | ast.GeneratorExp) for p in inside) else found

    def _loop(self, kind: str, source: Comprehension, result: str) -> list[ast.stmt]:
        taken = self._taken
        targets = dict.fromkeys(bound_names(part.target for part in source.generators))
        names = {name: ast.Name(self._new_name(), ast.Load()) for name in targets}
        outside, source.generators[0].iter = source.generators[0].iter, ast.Constant(None)
        ReplaceGlobals(partial(plain_name, names)).generic_visit(source)
        source.generators[0].iter = outside
        first, each = _LOOPS[kind]
        parts = (
            {"KEY": source.key, "ELEMENT": source.value}
            if isinstance(source, ast.DictComp)
            else {"ELEMENT": source.elt}
        )
        body = ast.parse(each.replace("RESULT", result))
        loop = ReplaceGlobals(partial(plain_name, parts)).visit(body).body[0]
        for part in reversed(source.generators):
            for condition in reversed(part.ifs):
                loop = ast.If(condition, [loop], [])
            loop = ast.For(part.target, part.iter, [loop], [], lineno=0)
        statements = [*ast.parse(f"{result} = {first}").body, *self.visit(loop)]
        self._taken = taken
        return statements


def _operands(node: ast.AST) -> Iterator[tuple[ast.AST, ast.expr]]:
    """What a node evaluates first and for certain, in order, each with the node that holds it."""
    parts: list[ast.expr | None] = []
    match node:
        case ast.Call(function, arguments, keywords):
            yield (
                (function, function.value)
                if isinstance(function, ast.Attribute)
                else (node, function)
            )
            if not any(isinstance(argument, ast.Starred) for argument in arguments):
                yield from ((node, argument) for argument in arguments)
                yield from ((word, word.value) for word in takewhile(lambda k: k.arg, keywords))
        case ast.Dict(keys, values) if all(isinstance(key, ast.Constant) for key in keys):
            parts += values
        case ast.BinOp(left, _, right) | ast.Compare(left, _, [right, *_]):
            parts += left, right
        case ast.Tuple(elements) | ast.List(elements):
            parts += elements
        case ast.If(first) | ast.IfExp(first) | ast.BoolOp(_, [first, *_]) | ast.For(_, first):
            parts.append(first)
        case ast.UnaryOp(_, value) | ast.AugAssign(ast.Name(), _, value) | ast.Assign(_, value):
            parts.append(value)
        case ast.Expr() | ast.Return() | ast.Yield() | ast.YieldFrom() | ast.Subscript():
            parts.append(node.value)
    for part in parts:
        if part is None or isinstance(part, ast.Starred):
            return
        yield node, part


def _replace(holder: ast.AST, old: ast.expr, new: ast.expr) -> None:
    for field, value in ast.iter_fields(holder):
        if value is old:
            setattr(holder, field, new)
        elif isinstance(value, list):
            value[:] = [new if item is old else item for item in value]


def unroll_comprehensions(tree: ast.Module) -> None:
    """Comprehensions become loops ahead of their statements, since each is a whole function."""
    _Unroll(variables_in(ast.walk(tree))).visit(tree)


def variables_in(nodes: Iterable[ast.AST]) -> set[str]:
    """The names that are bound in any scope, but for those of methods."""
    names: set[str] = set()
    for node in nodes:
        if isinstance(node, ast.Module | ast.FunctionDef):
            names.update(bound_names(node.body))
        elif isinstance(node, ast.arg):
            names.add(node.arg)
        elif isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            names.add(node.id)
    return names


def drop_class_labels(tree: ast.Module) -> None:
    """A class's table starts with two names that nothing reads. Its methods can have the slots."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef):
            node.body[:0] = ast.parse("del __module__, __qualname__").body


def put_commonest_names_first(tree: ast.Module) -> None:
    """The compiler numbers names as it meets them, and only the first numbers fit in one byte."""
    uses: Counter[str] = Counter()
    kept = {*bound_names(tree.body), *dir(builtins)}  # the names of locals are not kept at all
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            uses[node.attr] += 1
        elif isinstance(node, ast.arg):
            uses[node.arg] += 1
        elif isinstance(node, ast.Name) and node.id in kept:
            uses[node.id] += 1
    never_run = ".".join(["__name__", *(name for name, _ in uses.most_common(_ONE_BYTE_NAMES))])
    tree.body[:0] = ast.parse(f"__name__ or {never_run}").body
