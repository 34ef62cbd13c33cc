"""Other people's text, made fit for a message."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

MAX_QUOTED = 60
# Where a spreadsheet may take a cell to begin: in many locales it splits at semicolons or tabs.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def quoted(value: object) -> str:
    """A user's text for a message: short, and with no control character to reach a terminal."""
    text = str(value)
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:MAX_QUOTED])
    return f"`{shown}...`" if len(text) > MAX_QUOTED else f"`{shown}`"


def listed(items: Iterable[object], most: int = 20) -> str:
    first = [str(item) for item in islice(items, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def suggestion(word: object, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """A clause to append to a message, or nothing if no choice is near."""
    known = {choice.lower(): choice for choice in choices}
    typed = str(word).lower()[:MAX_QUOTED]
    near = get_close_matches(typed, known, n=1, cutoff=cutoff)
    near = near or [choice for choice in known if len(typed) > 2 and typed in choice]
    return f" (did you mean {quoted(known[near[0]])}?)" if near else ""


def printable(text: str) -> str:
    """Text from another process or a device, with nothing in it that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def encodable(text: str) -> str:
    """A file's name may hold bytes that are not text, which JSON cannot carry."""
    return text.encode(errors="replace").decode()


def as_cell(value: object) -> object:
    """For a CSV file: no spreadsheet takes this text for a formula."""
    return _FORMULA.sub(r"\1'", value.replace("\0", "")) if isinstance(value, str) else value
