"""New names for the attributes and methods of a program's classes.

Two members need different names only if one object can have both. So a few dozen names serve the
whole program, where each member's own would take heap for ever.
"""

import ast
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping

from gridflock.build import port_names, syntax

_BY_SPELLING = {"getattr", "setattr", "hasattr", "delattr"}
_ALL_AT_ONCE = {"__dict__", "__getattr__", "__setattr__", "vars", "dir", "globals", "eval", "exec"}


def reflects(nodes: Collection[ast.AST]) -> bool:
    """Whether this code may reach an attribute by a name that it has computed."""
    literal = set()
    for node in nodes:
        match node:
            case ast.Call(ast.Name() as function, [_, ast.Constant(), *_]):
                literal.add(function)
            case ast.FunctionDef(name) if name in _ALL_AT_ONCE:
                return True
    names = {node.id for node in nodes if isinstance(node, ast.Name) and node not in literal}
    return bool(names & _BY_SPELLING or _ALL_AT_ONCE.intersection(syntax.spellings(nodes)))


def shared_names(
    trees: Iterable[ast.Module], fixed: Collection[str], names: Iterator[str]
) -> dict[str, str]:
    """By each member that is not `fixed`, its new name, the first of `names` that will do.

    The trees must still have their annotations, since these declare members too.
    """
    nodes = [node for tree in trees for node in ast.walk(tree)]
    kept = {*fixed, *port_names.ATTRIBUTES, *_set_in_class_bodies(nodes)}
    rivals: dict[str, set[str]] = defaultdict(set)
    for family in _families(nodes):
        for member in family:
            rivals[member] |= family
    uses = Counter(node.attr for node in nodes if isinstance(node, ast.Attribute))
    drawn: list[str] = []
    chosen: dict[str, str] = {}
    for member in sorted(rivals.keys() - kept, key=lambda member: (-uses[member], member)):
        if not member.startswith("__"):
            taken = {chosen.get(rival) for rival in rivals[member]}
            if taken.issuperset(drawn):
                drawn.append(next(names))
            chosen[member] = next(name for name in drawn if name not in taken)
    return chosen


def rename(nodes: Iterable[ast.AST], names: Mapping[str, str]) -> None:
    for node in nodes:
        if isinstance(node, ast.Attribute):
            node.attr = names.get(node.attr, node.attr)
        for member in node.body if isinstance(node, ast.ClassDef) else ():
            if isinstance(member, syntax.Function):
                member.name = names.get(member.name, member.name)


def _set_in_class_bodies(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """A class's body binds and reads these as variables, and not as attributes."""
    for node in nodes:
        for member in node.body if isinstance(node, ast.ClassDef) else ():
            if isinstance(member, syntax.Function):
                heading = member.args, *member.decorator_list
                read = (part for each in heading for part in ast.walk(each))
                yield from (part.id for part in read if isinstance(part, ast.Name))
            elif not isinstance(member, ast.AnnAssign) or member.value:
                yield from syntax.bound_names([member])
                yield from syntax.spellings(ast.walk(member))


def _families(nodes: Collection[ast.AST]) -> list[set[str]]:
    """The members of each set of classes that inheritance joins. Classes go by name."""
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    bases = {one: {n for b in one.bases for n in syntax.spellings(ast.walk(b))} for one in classes}
    joins = [{one.name, *bases[one]} for one in classes]
    for node in nodes:  # a class may have a second name
        match node:
            case ast.alias(name, str(other)) | ast.Assign([ast.Name(name)], ast.Name(other)):
                joins.append({name, other})
    kin: dict[str, set[str]] = {}
    for join in joins:
        joined = join.union(*(kin.get(name, ()) for name in join))
        kin.update(dict.fromkeys(joined, joined))
    families: dict[str, set[str]] = defaultdict(set)
    for one in classes:
        families[min(kin[one.name])].update(_members(one))
    return list(families.values())


def _members(one: ast.ClassDef) -> Iterator[str]:
    yield from syntax.bound_names(one.body)
    for node in ast.walk(one):
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name
