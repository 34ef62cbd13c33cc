"""Shrinks the heap that the firmware's code takes, and leaves what it does unchanged.

MicroPython keeps two tables for each module, and each distinct name for ever. So the modules that
are loaded together are merged into one, constants are written where they are used, and names that
nothing looks up by their spelling are shortened, or replaced by ones that are kept anyway. A
merged module leaves a stub under its own name, which costs nothing unless something imports it.
Functions that seldom run can be moved to overlays.
"""

import ast
import builtins
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from itertools import chain

from gridflock.build import bytecode, members, overlays, syntax
from gridflock.build.modules import (
    Module,
    Origin,
    file_of,
    module_name,
    names_looked_up,
    unused_names,
)

MERGED = "flock_node.merged"


def link(
    sources: Mapping[str, bytes],
    roots: Iterable[str],
    apart: Iterable[str] = (),
    plan: overlays.Plan | None = None,
    guests: Collection[str] = (),
) -> dict[str, bytes]:
    """Sources in and out, by their paths on a device. They must be all that will run there.

    The modules in `roots` are merged with all that they import as they load, except for those in
    `apart` and what these import. `plan` names the overlays. `guests` are users' modules, of which
    less is assumed: every name that they spell is kept, and every public one if they compute any.

    The rest may compute a name only as a word of one of that module's strings, and may give an
    object only the attributes that its class declares.
    """
    modules = [Module(file, syntax.parse_without_types(s, file)) for file, s in sources.items()]
    looked_up = names_looked_up(modules, guests)
    keywords = syntax.keywords_in([node for module in modules for node in module.nodes])
    fixed = looked_up.union(*(module.names_in_modules() for module in modules))
    unused = unused_names(modules)
    new_names = members.shared_names(map(ast.parse, sources.values()), fixed, unused)
    plain = {module.name: module.tree for module in modules if module.is_plain}
    trees = {module.file: module.tree for module in modules}
    roots, apart = list(roots), list(apart)
    merged = _Program(modules, roots, apart, looked_up).merged
    for name, tree in overlays.move(plain, plan or {}, merged, looked_up).items():
        trees[file_of(name)] = tree
    members.rename((node for tree in trees.values() for node in ast.walk(tree)), new_names)
    modules = [Module(file, tree) for file, tree in trees.items()]
    trees = _Program(modules, roots, apart, looked_up).link(keywords, guests)
    return {file: ast.unparse(tree).encode() + b"\n" for file, tree in trees.items()}


class _Program:
    def __init__(
        self,
        parts: Iterable[Module],
        roots: Collection[str],
        apart: Iterable[str],
        looked_up: Collection[str],
    ) -> None:
        self._modules = modules = {module.name: module for module in parts}
        self._roots = roots
        loaded = self._closure(roots, set())
        separate = self._closure([*apart, *(n for n in loaded if not modules[n].is_plain)], set())
        self.merged = [
            name
            for name in loaded
            if name not in separate and not modules[name].file.endswith("__init__.py")
        ]
        self._spelt = {name for module in modules.values() for name in module.spelt}
        self._looked_up = {*looked_up, *self._attributes_of_unknowns()}
        names = chain(self._attribute_names(), unused_names(modules.values()))
        self._short: dict[Origin, str] = defaultdict(partial(next, names))
        self._share_private_names(names)
        # A node's status gives an error by its class's name.
        errors = [(m, n) for m in self.merged for n in modules[m].globals if n.endswith("Error")]
        errors = [origin for origin in errors if origin[1] not in modules[origin[0]].imports]
        if len({name for _, name in errors}) == len(errors):
            self._short.update({origin: origin[1] for origin in errors})

    def link(self, keywords: Collection[str], guests: Collection[str]) -> dict[str, ast.Module]:
        """`keywords` are the arguments that must keep their names."""
        stubs = {self._modules[name].file: self._stub(name) for name in self.merged}
        # The names that cost no heap go first to the modules that are always loaded.
        in_turn = sorted(self._modules.values(), key=lambda module: module.name not in self.merged)
        trees = {module.file: self._rewritten(module) for module in in_turn}
        body = [statement for file in stubs for statement in trees.pop(file).body]
        trees[file_of(MERGED)] = merged = ast.Module(body, [])
        untouched = {module.file for module in self._modules.values() if not module.is_plain}
        for file in trees.keys() - untouched:
            syntax.number_arguments(trees[file].body, keywords)
            if module_name(file) not in guests:
                bytecode.unroll_comprehensions(trees[file])
        bytecode.drop_class_labels(merged)
        bytecode.put_commonest_names_first(merged)
        return trees | stubs

    def _share_private_names(self, names: Iterator[str]) -> None:
        """What only one module can see takes the same few names as in every other module."""
        nodes = [node for module in self._modules.values() for node in module.nodes]
        lent = set(syntax.spellings(n for n in nodes if isinstance(n, ast.alias | ast.Attribute)))
        shared: dict[int, str] = defaultdict(partial(next, names))
        for name in sorted(self._modules.keys() - self.merged):
            module = self._modules[name]
            own = module.globals.keys() - module.constants.keys() - module.imports.keys() - lent
            for index, private in enumerate(sorted(filter(syntax.is_private, own))):
                self._short[name, private] = shared[index]

    def _attributes_of_unknowns(self) -> Iterator[str]:
        """Those of anything that could be a module which the linker has not followed."""
        for module in self._modules.values():
            followed = module.imports.keys() - module.locals | {"self"}
            attributes = (node for node in module.nodes if isinstance(node, ast.Attribute))
            yield from (a.attr for a in attributes if getattr(a.value, "id", "") not in followed)

    def _attribute_names(self) -> list[str]:
        """Names that are kept anyway, and that no variable has: a global can take one for free.

        So a traceback may call a function by the name of some attribute.
        """
        nodes = [node for module in self._modules.values() for node in module.nodes]
        taken = {node.id for node in nodes if isinstance(node, ast.Name)}
        taken |= {*syntax.hiding_members(nodes), *dir(builtins)}
        taken = taken.union(*(m.locals | m.globals.keys() for m in self._modules.values()))
        uses = Counter(
            node.attr
            for name in self.merged
            for node in self._modules[name].nodes
            if isinstance(node, ast.Attribute) and node.attr.islower() and node.attr[0] != "_"
        )
        return [name for name, _ in uses.most_common() if name not in taken]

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
        """A module that stays keeps the names by which something may look in it."""
        module, name = self._modules.get(origin[0]), origin[1]
        if not (module and module.is_plain and name):
            return False
        is_kept = name in self._looked_up or name.endswith("Error") or name.startswith("__")
        return module.name in self.merged or not is_kept

    def _is_needed(self, module: Module, statement: ast.stmt) -> bool:
        if isinstance(statement, ast.FunctionDef) and module.name in self.merged:
            # The protocol's package also holds functions that only the host calls.
            return statement.name in self._spelt or statement.name in self._looked_up
        folded = [
            name in module.constants and self._is_shortened((module.name, name))
            for name in syntax.literals_in(statement)
        ]
        return not (syntax.imports_in(statement) or (folded and all(folded)))

    def _rewritten(self, module: Module) -> ast.Module:
        if not module.is_plain:
            return module.tree
        tree = ast.Module([s for s in module.tree.body if self._is_needed(module, s)], [])
        foreign: dict[Origin, str] = {}
        syntax.ReplaceGlobals(partial(self._lookup, module, foreign)).visit(tree)
        _LateImports(self._late_import).visit(tree)
        imports = [
            self._import(origin, name)
            for origin, name in foreign.items()
            if not (module.name in self.merged and origin[0] in self.merged and origin[1])
        ]
        return ast.Module([*imports, *tree.body], [])

    def _lookup(
        self, module: Module, foreign: dict[Origin, str], name: str, attribute: str | None
    ) -> ast.expr | None:
        if name not in module.globals:
            return None
        origin = self._origin(module.name, name)
        if attribute:
            if origin[1] or not self._defines(origin[0], attribute):
                return None
            origin = self._origin(origin[0], attribute)
        if constant := self._constant(origin):
            return constant
        if origin[0] != module.name:
            foreign[origin] = self._short[origin]
        elif not self._is_shortened(origin):
            return None
        return ast.Name(self._short[origin], ast.Load())

    def _defines(self, module: str, name: str) -> bool:
        found = self._modules.get(module)
        return bool(found and found.is_plain and name in found.globals)

    def _late_import(self, module: str, name: str, bound: str) -> ast.stmt:
        """For an import inside a function or a condition."""
        origin = self._origin(module, name)
        if constant := self._constant(origin):
            return ast.Assign([ast.Name(bound, ast.Store())], constant, lineno=0)
        return self._import(origin, bound)

    def _import(self, origin: Origin, bound: str) -> ast.stmt:
        module, name = origin
        if not name:
            module, _, name = module.rpartition(".")
        elif self._is_shortened(origin):
            module, name = MERGED if module in self.merged else module, self._short[origin]
        names = [ast.alias(name, bound)]
        return ast.ImportFrom(module, names, 0) if module else ast.Import(names)

    def _stub(self, name: str) -> ast.Module:
        module = self._modules[name]
        origins = {n: self._origin(name, n) for n in module.globals if n in self._looked_up}
        kept = (n for n, origin in origins.items() if origin[0] == name or self._constant(origin))
        return ast.Module([self._late_import(name, public, public) for public in kept], [])


class _LateImports(ast.NodeTransformer):
    def __init__(self, rewrite: Callable[[str, str, str], ast.stmt]) -> None:
        self._rewrite = rewrite

    def visit_ImportFrom(self, node: ast.ImportFrom) -> list[ast.stmt]:
        return [self._rewrite(str(node.module), a.name, a.asname or a.name) for a in node.names]
