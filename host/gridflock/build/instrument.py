"""Prepares a user's method for `flock_node.coaching`, with every line left where it was."""

import ast
import re
from importlib.util import decode_source

_HEADER = "from flock_node.coaching import _check_loop, _print as print"
_SIMPLE = ast.Import, ast.ImportFrom, ast.Assign, ast.AnnAssign, ast.Expr
_COOKIE = re.compile(r"coding[:=]")


def instrumented(module: str, source: bytes) -> bytes:
    """`module` is a name or a path in the firmware. Only users' methods are changed."""
    if not re.search(r"[./]user_\w*(\.py)?$", module):
        return source
    try:
        text = decode_source(source)
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return source  # for the compiler to refuse
    body = tree.body[ast.get_docstring(tree) is not None :]
    first = next((s for s in body if getattr(s, "module", "") != "__future__"), None)
    inserts = []  # line, offset in bytes, and text
    if isinstance(first, _SIMPLE):
        inserts.append((first.lineno, first.col_offset, f"{_HEADER}; "))
    elif any(_calls(statement) for statement in body):
        return source  # the names would come only after the import, which may need them
    for loop in (node for node in ast.walk(tree) if isinstance(node, ast.While)):
        test = loop.test
        inserts.append((test.end_lineno or 0, test.end_col_offset or 0, ")"))
        inserts.append((test.lineno, test.col_offset, f" _check_loop({loop.lineno}) and ("))
    lines = [line.encode() for line in text.split("\n")]
    for line, at, added in sorted(inserts, reverse=True):
        lines[line - 1] = lines[line - 1][:at] + added.encode() + lines[line - 1][at:]
    # It is UTF-8 now, whatever it says.
    comments = (
        b"#" if line[:1] == b"#" and _COOKIE.search(line.decode()) else line for line in lines[:2]
    )
    return b"\n".join([*comments, *lines[2:]])


def _calls(statement: ast.stmt) -> bool:
    """Whether it may run any code as the module is imported."""
    if isinstance(statement, ast.FunctionDef):
        return bool(statement.decorator_list)
    return any(isinstance(node, ast.Call | ast.While) for node in ast.walk(statement))
