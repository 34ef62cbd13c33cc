"""Rewritings of one module's syntax tree, for the linker."""

import ast
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial

Function = ast.FunctionDef | ast.AsyncFunctionDef
Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


class _DropTypes(ast.NodeTransformer):
    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        if isinstance(node.test, ast.Constant) and not node.test.value:
            return node.orelse or ast.Pass()
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        checking = node.id == "TYPE_CHECKING" and isinstance(node.ctx, ast.Load)
        return ast.Constant(False) if checking else node

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        """MicroPython reads `const` as a mark on a literal. The linker folds those anyway."""
        match node.value:
            case ast.Call(ast.Name("const"), [literal], []):
                node.value = literal
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.stmt:
        return ast.Assign([node.target], node.value, lineno=0) if node.value else ast.Pass()

    def visit_arg(self, node: ast.arg) -> ast.arg:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        return ast.Pass() if isinstance(node.value, ast.Constant) else self.generic_visit(node)


def parse_without_types(source: bytes, file: str) -> ast.Module:
    tree = ast.parse(source, file)
    _DropTypes().visit(tree)
    tree.body = [
        statement for statement in tree.body if "TYPE_CHECKING" not in literals_in(statement)
    ]
    return tree


def is_private(name: str) -> bool:
    return name.startswith("_") and not name.startswith("__")


def spellings(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """Every name that is used, in any role or as a string. A `def` alone does not use its name."""
    for node in nodes:
        for role in ("id", "attr", "arg", "value"):
            if isinstance(spelling := getattr(node, role, None), str):
                yield spelling
        if isinstance(node, ast.alias):
            yield node.name


def strings(nodes: Iterable[ast.AST]) -> Iterator[str]:
    return (n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str))


def binds_afar(node: ast.AST) -> bool:
    """Whether it may bind a name that does not stand in it, or one in another scope."""
    if isinstance(node, ast.ImportFrom):
        return bool(node.level) or node.names[0].name == "*"
    if isinstance(node, ast.Import):
        return any("." in alias.name for alias in node.names)
    if isinstance(node, Comprehension):
        return any(isinstance(part, ast.NamedExpr) for part in ast.walk(node))
    return isinstance(node, ast.Global | ast.Nonlocal)


def imports_in(statement: ast.stmt) -> dict[str, tuple[str, str | None]]:
    """By the name that it binds, the module and the name in it, which None is the module itself."""
    if isinstance(statement, ast.ImportFrom):
        return {a.asname or a.name: (str(statement.module), a.name) for a in statement.names}
    if isinstance(statement, ast.Import):
        return {a.asname or a.name: (a.name, None) for a in statement.names}
    return {}


def bound_names(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """The names that these statements bind in their own scope, once for each binding."""
    for node in nodes:
        if isinstance(node, Function | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.alias):
            yield node.asname or node.name.partition(".")[0]
        elif isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            yield node.id
        elif not isinstance(node, ast.Lambda | Comprehension):
            if isinstance(node, ast.ExceptHandler) and node.name:
                yield node.name
            yield from bound_names(ast.iter_child_nodes(node))


def literals_in(statement: ast.stmt) -> dict[str, ast.expr]:
    """What `A = 1 << 3` or `A, B = "a", 0.5` assigns. Any other statement gives nothing."""
    if not isinstance(statement, ast.Assign) or len(statement.targets) > 1:
        return {}
    targets, values = [statement.targets[0]], [statement.value]
    if isinstance(targets[0], ast.Tuple) and isinstance(values[0], ast.Tuple):
        targets, values = targets[0].elts, values[0].elts
    names = [target.id for target in targets if isinstance(target, ast.Name)]
    plain = ast.Constant | ast.BinOp | ast.UnaryOp | ast.operator | ast.unaryop
    literal = all(isinstance(node, plain) for value in values for node in ast.walk(value))
    return dict(zip(names, values, strict=True)) if literal and len(names) == len(values) else {}


class ReplaceGlobals(ast.NodeTransformer):
    """`lookup(name, None)` gives a global's replacement, and `lookup(name, x)` that of `name.x`."""

    def __init__(self, lookup: Callable[[str, str | None], ast.expr | None]) -> None:
        self._lookup = lookup
        self._locals: set[str] = set()  # what a function nested here would see
        self._hidden: set[str] = set()  # the same, with the names of a class's body

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if isinstance(node.ctx, ast.Load):
            return self._replacement(node.id, None) or node
        return ast.Name(self._renamed(node.id), node.ctx)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        found = isinstance(node.value, ast.Name) and self._replacement(node.value.id, node.attr)
        return found or self.generic_visit(node)

    def visit_alias(self, node: ast.alias) -> ast.alias:
        bound = node.asname or node.name
        return ast.alias(node.name, new) if (new := self._renamed(bound)) != bound else node

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> ast.AST:
        node.name = node.name and self._renamed(node.name)
        return self.generic_visit(node)

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        node.name = self._renamed(node.name)
        node.bases = [self.visit(base) for base in node.bases]
        node.decorator_list = [self.visit(decorator) for decorator in node.decorator_list]
        outer, self._hidden = self._hidden, self._locals | set(bound_names(node.body))
        node.body = [self.visit(statement) for statement in node.body]
        self._hidden = outer
        return node

    def visit_FunctionDef(self, node: Function) -> ast.AST:
        node.name = self._renamed(node.name)
        node.decorator_list = [self.visit(decorator) for decorator in node.decorator_list]
        self.generic_visit(node.args)
        names = {argument.arg for argument in arguments_of(node)} | set(bound_names(node.body))
        self._visit_scope(names, ast.Module(node.body, []))
        return node

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        self.generic_visit(node.args)
        body = ast.Expr(node.body)
        self._visit_scope({argument.arg for argument in arguments_of(node)}, body)
        node.body = body.value
        return node

    def visit_ListComp(self, node: Comprehension) -> ast.AST:
        first = node.generators[0]
        outside, first.iter = self.visit(first.iter), ast.Constant(None)
        self._visit_scope(set(bound_names(part.target for part in node.generators)), node)
        first.iter = outside
        return node

    visit_AsyncFunctionDef = visit_FunctionDef
    visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_ListComp

    def _visit_scope(self, names: set[str], node: ast.AST) -> None:
        outer = self._locals, self._hidden
        self._locals = self._hidden = self._locals | names
        self.generic_visit(node)
        self._locals, self._hidden = outer

    def _replacement(self, name: str, attribute: str | None) -> ast.expr | None:
        return None if name in self._hidden else self._lookup(name, attribute)

    def _renamed(self, name: str) -> str:
        found = self._replacement(name, None)
        return found.id if isinstance(found, ast.Name) else name


def arguments_of(function: Function | ast.Lambda) -> list[ast.arg]:
    return [node for node in ast.iter_child_nodes(function.args) if isinstance(node, ast.arg)]


def hiding_members(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """The members of classes that read a name as they are defined, and would find these first."""
    for node in nodes:
        if isinstance(node, ast.ClassDef):
            parts: list[ast.AST] = []
            for member in node.body:
                if isinstance(member, Function):
                    parts += member.args, *member.decorator_list
                else:
                    parts.append(member)
            if any(isinstance(inner, ast.Name) for part in parts for inner in ast.walk(part)):
                yield from bound_names(node.body)


def keywords_in(nodes: Collection[ast.AST]) -> set[str]:
    """The names of arguments that some call may spell out. With `**` it may spell any."""
    calls = [node for node in nodes if isinstance(node, ast.Call) and node.keywords]
    keywords = {keyword.arg for call in calls for keyword in call.keywords if keyword.arg}
    spread_into = {
        ast.unparse(call.func).rpartition(".")[2]
        for call in calls
        if not all(keyword.arg for keyword in call.keywords)
    }
    spread_into.update(
        [n.name for n in nodes if isinstance(n, ast.alias) and n.asname in spread_into]
    )
    for node in nodes:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            keywords.add(node.value)
        elif isinstance(node, Function | ast.ClassDef) and node.name in spread_into:
            keywords.update(part.arg for part in ast.walk(node) if isinstance(part, ast.arg))
    return keywords


def number_arguments(body: Iterable[ast.stmt], kept: Collection[str]) -> None:
    """Call the arguments of functions and methods _0, _1 and so on, but for those in `kept`."""
    for statement in body:
        if isinstance(statement, ast.ClassDef):
            number_arguments(statement.body, kept)
        elif isinstance(statement, Function):
            names: dict[str, ast.expr] = {}
            for argument in arguments_of(statement):
                if argument.arg not in kept:
                    number = f"_{len(names)}"
                    names[argument.arg], argument.arg = ast.Name(number, ast.Load()), number
            # To the statements of its body, a function's arguments look like globals.
            ReplaceGlobals(partial(plain_name, names)).visit(ast.Module(statement.body, []))


def plain_name(names: Mapping[str, ast.expr], name: str, attribute: str | None) -> ast.expr | None:
    """A `lookup` that replaces the names in a table."""
    return None if attribute else names.get(name)
