"""The usual mistakes in a method's file that can be seen without running it."""

import ast
from collections.abc import Iterator

from gridflock.files.notices import warn
from gridflock.model.problems import Problems

# What the Pico W's and the ESP32's builds of MicroPython both have.
_ON_BOARDS = """
    array asyncio binascii builtins cmath collections errno gc hashlib heapq io json machine math
    micropython os platform random re select socket struct sys time flock_node flock_protocol
"""
_WAITING = {
    "net": ("receive", "agree", "gather", "broadcast"), "sweep": ("up", "down"),
    "mail": ("wait", "sleep"), "mailbox": ("wait", "sleep"),
}  # fmt: skip
_SCOPES = ast.FunctionDef, ast.Lambda, ast.ClassDef
_ENDS = ast.Break, ast.Return, ast.Raise, ast.Assert


def check_method(source: object, tree: ast.Module, entry: str) -> None:
    """Raise InputError for what can never work, and warn of what is doubtful."""
    problems = Problems(source)
    functions = [node for node in tree.body if isinstance(node, ast.FunctionDef)]
    waiting = {f.name for f in functions if _has(f, ast.YieldFrom)} | {"open_mailbox"}
    for holder, call, name in _unawaited(tree, waiting):
        cause = f"`{name}(...)` does nothing without `yield from` before it"
        is_unpacked = isinstance(holder, ast.Assign) and isinstance(holder.targets[0], ast.Tuple)
        if is_unpacked and name.startswith(("job.net.", "job.sweep.")):
            problems.add(call.lineno, cause)
        else:  # the name may be one of the user's own
            warn(f"{source}, line {call.lineno}", cause)
    for loop in (node for f in functions if f.name == entry for node in _endless_loops(f.body)):
        waits = _has(loop, ast.Yield, ast.YieldFrom)
        outcome = "so the method never ends" if waits else "and no `yield`, so the node would spin"
        problems.add(loop.lineno, f"this loop has no `break` or `return`, {outcome}")
    for line, module in _imports(tree):
        if module not in _ON_BOARDS.split():
            cause = f"boards have no module `{module}`, so this will not run on MicroPython"
            warn(f"{source}, line {line}", cause)
    problems.check()


def _within(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        yield child
        if not isinstance(child, _SCOPES):
            yield from _within(child)


def _has(node: ast.AST, *kinds: type) -> bool:
    return any(isinstance(inner, kinds) for inner in _within(node))


def _unawaited(tree: ast.Module, waiting: set[str]) -> Iterator[tuple[ast.AST, ast.Call, str]]:
    """Each call that waits but is not waited for, after what holds it, and with its name."""
    for holder in ast.walk(tree):
        for call in ast.iter_child_nodes(holder):
            if isinstance(call, ast.Call) and not isinstance(holder, ast.YieldFrom | ast.Return):
                name = ast.unparse(call.func)
                owner, _, verb = name.rpartition(".")
                if name in waiting or verb in _WAITING.get(owner.rpartition(".")[2], ()):
                    yield holder, call, name


def _endless_loops(body: list[ast.stmt]) -> Iterator[ast.While]:
    """Not those under an `if`, which may never be reached, or a `try`, which may end them."""
    for node in body:
        always = (
            isinstance(node, ast.While) and isinstance(node.test, ast.Constant) and node.test.value
        )
        if isinstance(node, ast.While) and always and not _has(node, *_ENDS):
            yield node
        elif isinstance(node, ast.While | ast.For):
            yield from _endless_loops(node.body)


def _imports(node: ast.AST) -> Iterator[tuple[int, str]]:
    """Leaving out those for type checkers, and those that the file is ready to do without."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            yield from ((child.lineno, each.name.partition(".")[0]) for each in child.names)
        elif isinstance(child, ast.ImportFrom) and not child.level:
            yield child.lineno, (child.module or "").partition(".")[0]
        is_for_types = isinstance(child, ast.If) and "TYPE_CHECKING" in ast.unparse(child.test)
        if not (is_for_types or isinstance(child, ast.Try)):
            yield from _imports(child)
