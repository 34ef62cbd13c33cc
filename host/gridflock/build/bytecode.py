"""Rewritings that make mpy-cross emit less for the same behaviour."""

import ast
import builtins
from collections import Counter
from functools import partial

from gridflock.build.syntax import ReplaceGlobals, bound_names, is_private, plain_name

_ONE_BYTE_NAMES = 125  # of 128, less the module's own


class _Unroll(ast.NodeTransformer):
    """Its names are _0 and then digits, which nothing else uses."""

    def __init__(self) -> None:
        self._in_function = False

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.ClassDef) -> ast.AST:
        outer, self._in_function = self._in_function, isinstance(node, ast.FunctionDef)
        self.generic_visit(node)
        self._in_function = outer
        return node

    def visit_Assign(self, node: ast.Assign | ast.Return) -> ast.stmt | list[ast.stmt]:
        listed = node.value
        if not (self._in_function and isinstance(listed, ast.ListComp)):
            return node
        if any(isinstance(part, ast.Lambda | ast.GeneratorExp) for part in ast.walk(listed)):
            return node  # it could outlive the loop, and see the next one's variables
        node.value = ast.Name("_00", ast.Load())
        release = [] if isinstance(node, ast.Return) else ast.parse("del _00").body
        return [*ast.parse("_00 = []").body, _loop(listed), node, *release]

    visit_ClassDef = visit_FunctionDef
    visit_Return = visit_Assign


def _loop(listed: ast.ListComp) -> ast.stmt:
    targets = dict.fromkeys(bound_names(part.target for part in listed.generators))
    names = {name: ast.Name(f"_0{n}", ast.Load()) for n, name in enumerate(targets, 1)}
    outside, listed.generators[0].iter = listed.generators[0].iter, ast.Constant(None)
    ReplaceGlobals(partial(plain_name, names)).generic_visit(listed)
    listed.generators[0].iter = outside
    append = ast.Attribute(ast.Name("_00", ast.Load()), "append", ast.Load())
    loop: ast.stmt = ast.Expr(ast.Call(append, [listed.elt], []))
    for part in reversed(listed.generators):
        for condition in reversed(part.ifs):
            loop = ast.If(condition, [loop], [])
        loop = ast.For(part.target, part.iter, [loop], [], lineno=0)
    return loop


def unroll_comprehensions(tree: ast.Module) -> None:
    """`a = [...]` and `return [...]` become loops, since each comprehension is a whole function."""
    _Unroll().visit(tree)


def put_commonest_names_first(tree: ast.Module) -> None:
    """The compiler numbers names as it meets them, and only the first numbers fit in one byte."""
    uses: Counter[str] = Counter()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            uses[node.attr] += 1
        elif isinstance(node, ast.arg):
            uses[node.arg] += 1
        elif isinstance(node, ast.Name) and _is_global(node.id):
            uses[node.id] += 1
    never_run = ".".join(["__name__", *(name for name, _ in uses.most_common(_ONE_BYTE_NAMES))])
    tree.body[:0] = ast.parse(f"__name__ or {never_run}").body


def _is_global(name: str) -> bool:
    """Among a merged module's names. Those of locals are not kept at all."""
    return hasattr(builtins, name) or (is_private(name) and name[1:].isalpha())
