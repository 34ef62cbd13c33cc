"""Makes each `while` of a user's method report to the coach, with every line left where it was."""

import ast
import re
from importlib.util import decode_source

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
    inserts = []  # line, offset in bytes, and text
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
