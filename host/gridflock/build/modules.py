"""What the linker learns of a program's modules before it alters them."""

import ast
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain, count, product
from string import ascii_letters

from gridflock.build import bytecode, members, port_names, syntax

_STARTERS = "main", "boot"  # the functions that are called from outside the program

# Where a global was defined: a module and a name in it, or with None the module itself.
Origin = tuple[str, str | None]


class Module:
    def __init__(self, file: str, tree: ast.Module) -> None:
        self.file = file
        self.name = module_name(file)
        self.tree = tree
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
        self.locals = bytecode.variables_in(self.nodes[1:])
        # A module that binds names in ways that the linker does not follow is left as it is.
        rebinds = any(self.globals[name] > 1 for name in self.imports)
        self.is_plain = not rebinds and not any(map(syntax.binds_afar, self.nodes))

    def names_in_modules(self) -> Iterator[str]:
        """The attributes that may be a module's: its own globals, and those of what it imports."""
        yield from (name for name in self.globals if not syntax.is_private(name))
        imported = set(syntax.bound_names(n for n in self.nodes if isinstance(n, ast.alias)))
        for node in self.nodes:
            match node:
                case ast.Attribute(ast.Name(holder), name) if holder in imported:
                    yield name
                case ast.Attribute(ast.Call(ast.Name("__import__")), name):
                    yield name


def module_name(file: str) -> str:
    return file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def file_of(module: str) -> str:
    return module.replace(".", "/") + ".py"


def names_looked_up(modules: Collection[Module], guests: Collection[str]) -> set[str]:
    """The names that something may find by their spelling."""
    found = set(_STARTERS)
    for module in modules:
        strings = set(syntax.strings(module.nodes))
        is_foreign = module.name in guests or not module.is_plain
        found |= module.spelt | _defined_in(module) if is_foreign else strings
        if is_foreign or members.reflects(module.nodes):
            found.update(re.findall(r"\w+", " ".join(strings)))
        if module.name in guests and members.reflects(module.nodes):
            everything = (name for each in modules for name in each.spelt | _defined_in(each))
            found.update(name for name in everything if not syntax.is_private(name))
    return found


def _defined_in(module: Module) -> set[str]:
    return {node.name for node in module.nodes if isinstance(node, syntax.Function | ast.ClassDef)}


def unused_names(modules: Collection[Module]) -> Iterator[str]:
    """First those that cost no heap, and then short ones."""
    taken = set().union(*(module.spelt | _defined_in(module) for module in modules))
    taken = taken.union(*(module.locals | module.globals.keys() for module in modules))
    short = ("_" + "".join(x) for size in count(1) for x in product(ascii_letters, repeat=size))
    return (name for name in chain(port_names.IN_ROM, short) if name not in taken)
