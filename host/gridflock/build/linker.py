"""Shrinks the heap that the firmware's code takes, and leaves what it does unchanged.

MicroPython keeps two tables for each module, and each distinct name for ever. So the modules that
are loaded together are merged into one, constants are written where they are used, and names that
nothing looks up by their spelling are shortened, or replaced by ones that are kept anyway. A
merged module leaves a stub under its own name, which costs nothing unless something imports it.
"""

import ast
import builtins
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, count, product
from string import ascii_letters

from gridflock.build import bytecode, syntax

MERGED = "flock_node.merged"

# Every port has these names in its ROM, so they cost no heap, and none has a special meaning.
_FREE_NAMES = """
    acos acosh asin asinh atanh ceil copysign cosh degrees expm1 fabs fmod frexp gamma ldexp lgamma
    log10 log2 modf sinh tan tanh trunc center isalpha isdigit islower isspace isupper lstrip
    popitem rfind rindex rpartition rsplit rstrip splitlines difference intersection isdisjoint
    issubset issuperset EACCES EADDRINUSE EALREADY EBADF ECONNABORTED ECONNREFUSED ECONNRESET EEXIST
    EHOSTUNREACH EINVAL EIO EISDIR ENOBUFS ENODEV ENOENT ENOMEM ENOTCONN EOPNOTSUPP EPERM
"""

# Where a global was defined: a module and a name in it, or with None the module itself.
Origin = tuple[str, str | None]


def link(
    sources: Mapping[str, bytes], roots: Iterable[str], apart: Iterable[str] = ()
) -> dict[str, bytes]:
    """Sources in and out, by their paths on a device. They must be all that will run there.

    The modules in `roots` are merged with all that they import as they load, except for those in
    `apart` and what these import.
    """
    modules = [_Module(file, source) for file, source in sources.items()]
    trees = _Program({module.name: module for module in modules}, list(roots), apart).link()
    return {file: ast.unparse(tree).encode() + b"\n" for file, tree in trees.items()}


class _Module:
    def __init__(self, file: str, source: bytes) -> None:
        self.file = file
        self.name = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        self.tree = syntax.parse_without_types(source, file)
        self.globals = Counter(syntax.bound_names(self.tree.body))
        self.constants: dict[str, ast.expr] = {}
        self.imports: dict[str, Origin] = {}
        for statement in self.tree.body:
            literals = syntax.literals_in(statement)
            if all(self.globals[name] == 1 for name in literals):
                self.constants |= literals
            self.imports |= syntax.imports_in(statement)
        conditions = [statement for statement in self.tree.body if isinstance(statement, ast.If)]
        self.may_import = [  # as it loads
            str(node.module)
            for condition in conditions
            for node in ast.walk(condition)
            if isinstance(node, ast.ImportFrom)
        ]
        self.nodes = list(ast.walk(self.tree))
        self.spelt = set(syntax.spellings(self.nodes))
        # A module that binds names in ways that the linker does not follow is left as it is.
        rebinds = any(self.globals[name] > 1 for name in self.imports)
        self.is_plain = not rebinds and not any(map(syntax.binds_afar, self.nodes))


class _Program:
    def __init__(
        self, modules: Mapping[str, _Module], roots: Collection[str], apart: Iterable[str]
    ) -> None:
        self._modules = modules
        self._roots = roots
        loaded = self._closure(roots, set())
        separate = self._closure([*apart, *(n for n in loaded if not modules[n].is_plain)], set())
        self._merged = [
            name
            for name in loaded
            if name not in separate and not modules[name].file.endswith("__init__.py")
        ]
        self._spelt = {name for module in modules.values() for name in module.spelt}
        names = chain(self._attribute_names(), self._short_names())
        self._short: dict[Origin, str] = defaultdict(partial(next, names))
        # A node's status gives an error by its class's name.
        errors = [(m, n) for m in self._merged for n in modules[m].globals if n.endswith("Error")]
        errors = [origin for origin in errors if origin[1] not in modules[origin[0]].imports]
        if len({name for _, name in errors}) == len(errors):
            self._short.update({origin: origin[1] for origin in errors})

    def link(self) -> dict[str, ast.Module]:
        keywords = syntax.keywords_in(
            [n for module in self._modules.values() for n in module.nodes]
        )
        stubs = {self._modules[name].file: self._stub(name) for name in self._merged}
        trees = {module.file: self._rewritten(module) for module in self._modules.values()}
        body = [statement for file in stubs for statement in trees.pop(file).body]
        trees[MERGED.replace(".", "/") + ".py"] = merged = ast.Module(body, [])
        nodes = [node for tree in trees.values() for node in ast.walk(tree)]
        self._shorten_members(nodes)
        untouched = {module.file for module in self._modules.values() if not module.is_plain}
        for file in trees.keys() - untouched:
            syntax.number_arguments(trees[file].body, keywords)
        bytecode.unroll_comprehensions(merged)
        bytecode.drop_class_labels(merged)
        bytecode.put_commonest_names_first(merged)
        return trees | stubs

    def _shorten_members(self, nodes: Sequence[ast.AST]) -> None:
        """What only one class can see takes the same few names as in every other class."""
        members = syntax.private_members(nodes)
        closed = {c: list(ast.walk(c)) for c in syntax.closed_classes(nodes)}
        shared = syntax.members_seen_outside(nodes, closed)
        names = self._short_names()
        common = {member: next(names) for member in members if member in shared}
        spare = [next(names) for _ in members]
        for inside in closed.values():
            own = [m for m in syntax.private_members(inside) if m in members and m not in shared]
            syntax.rename_members(inside, dict(zip(own, spare, strict=False)))
        syntax.rename_members(nodes, common)

    def _attribute_names(self) -> list[str]:
        """Names that are kept anyway, and that no variable has: a global can take one for free.

        So a traceback may call a function by the name of some attribute.
        """
        nodes = [node for module in self._modules.values() for node in module.nodes]
        taken = {node.id for node in nodes if isinstance(node, ast.Name)}
        taken |= {*bytecode.variables_in(nodes), *syntax.hiding_members(nodes), *dir(builtins)}
        uses = Counter(
            node.attr
            for name in self._merged
            for node in self._modules[name].nodes
            if isinstance(node, ast.Attribute) and node.attr.islower() and node.attr[0] != "_"
        )
        return [name for name, _ in uses.most_common() if name not in taken]

    def _short_names(self) -> Iterator[str]:
        nodes = (node for module in self._modules.values() for node in module.nodes)
        taken = self._spelt | {getattr(node, "name", None) for node in nodes}
        yield from (name for name in _FREE_NAMES.split() if name not in taken)
        for length in count(1):
            names = ("_" + "".join(letters) for letters in product(ascii_letters, repeat=length))
            yield from (name for name in names if name not in self._spelt)

    def _closure(self, names: Iterable[str], seen: set[str]) -> list[str]:
        """These modules and all that they import as they load, each after its own imports."""
        found = []
        for name in names:
            if name in self._modules and name not in seen:
                seen.add(name)
                chosen = [n for n in self._modules[name].may_import if n in self._roots]
                found += self._closure(chosen, seen)
                # A constant is written where it is used, so its module need not load.
                folds = self._modules[name].is_plain
                imports = [
                    origin
                    for origin in self._modules[name].imports.values()
                    if not (folds and self._constant(self._origin(*origin)))
                ]
                found += self._closure((n for m, x in imports for n in (m, f"{m}.{x}")), seen)
                found.append(name)
        return found

    def _origin(self, module: str, name: str | None) -> Origin:
        if name and module in self._modules:
            if f"{module}.{name}" in self._modules:
                return f"{module}.{name}", None
            if name in self._modules[module].imports and self._modules[module].is_plain:
                return self._origin(*self._modules[module].imports[name])
        return module, name

    def _constant(self, origin: Origin) -> ast.expr | None:
        module = self._modules.get(origin[0])
        return module.constants.get(origin[1] or "") if module and module.is_plain else None

    def _is_shortened(self, origin: Origin) -> bool:
        """A module that stays keeps its public names, which `getattr` may look for."""
        module, name = self._modules.get(origin[0]), origin[1]
        if not (module and module.is_plain and name):
            return False
        return module.name in self._merged or syntax.is_private(name)

    def _is_needed(self, module: _Module, statement: ast.stmt) -> bool:
        if isinstance(statement, ast.FunctionDef) and module.name in self._merged:
            # The protocol's package also holds functions that only the host calls.
            return statement.name in self._spelt or module.name in self._roots
        folded = [
            name in module.constants and self._is_shortened((module.name, name))
            for name in syntax.literals_in(statement)
        ]
        return not (syntax.imports_in(statement) or (folded and all(folded)))

    def _rewritten(self, module: _Module) -> ast.Module:
        if not module.is_plain:
            return module.tree
        tree = ast.Module([s for s in module.tree.body if self._is_needed(module, s)], [])
        foreign: dict[Origin, str] = {}
        syntax.ReplaceGlobals(partial(self._lookup, module, foreign)).visit(tree)
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                self._bypass_stub(node)
        imports = [
            self._import(origin, name)
            for origin, name in foreign.items()
            if not (module.name in self._merged and origin[0] in self._merged and origin[1])
        ]
        return ast.Module([*imports, *tree.body], [])

    def _lookup(
        self, module: _Module, foreign: dict[Origin, str], name: str, attribute: str | None
    ) -> ast.expr | None:
        if name not in module.globals:
            return None
        origin = self._origin(module.name, name)
        if attribute:
            if origin[1] or origin[0] not in self._merged:
                return None
            origin = self._origin(origin[0], attribute)
        if constant := self._constant(origin):
            return constant
        if origin[0] != module.name:
            foreign[origin] = self._short[origin]
        elif not self._is_shortened(origin):
            return None
        return ast.Name(self._short[origin], ast.Load())

    def _bypass_stub(self, late: ast.ImportFrom) -> None:
        """For an import inside a function or a condition."""
        origins = [self._origin(str(late.module), alias.name) for alias in late.names]
        if all(o[0] in self._merged and o[1] and not self._constant(o) for o in origins):
            late.module = MERGED
            for alias, origin in zip(late.names, origins, strict=True):
                alias.name, alias.asname = self._short[origin], alias.asname or alias.name

    def _import(self, origin: Origin, bound: str) -> ast.stmt:
        module, name = origin
        if not name:
            module, _, name = module.rpartition(".")
        elif self._is_shortened(origin):
            module, name = MERGED if module in self._merged else module, self._short[origin]
        names = [ast.alias(name, bound)]
        return ast.ImportFrom(module, names, 0) if module else ast.Import(names)

    def _stub(self, name: str) -> ast.Module:
        body: list[ast.stmt] = []
        for public in self._modules[name].globals:
            origin = self._origin(name, public)
            if syntax.is_private(public) or not (public in self._spelt or name in self._roots):
                continue
            if constant := self._constant(origin):
                body.append(ast.Assign([ast.Name(public, ast.Store())], constant, lineno=0))
            elif origin[0] == name:
                body.append(self._import(origin, public))
        return ast.Module(body, [])
