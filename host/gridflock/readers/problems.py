"""Error messages that name the file, the line and the cause, all of a file's faults at once."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

from gridflock.errors import InputError

MAX_LISTED = 100
MAX_COLLECTED = 2_000  # beyond this it is the wrong file, and reading on helps nobody
MAX_QUOTED = 60


def fault(source: object, line: int | None, cause: str) -> InputError:
    return InputError(f"{source}, line {line}: {cause}" if line else f"{source}: {cause}")


class Problems:
    """Collects the faults of one file, so that they can be mended in one go."""

    def __init__(self, source: object) -> None:
        self.source = source
        self._found: list[tuple[int | None, str]] = []

    def add(self, line: int | None, cause: str) -> None:
        self._found.append((line, cause))
        if len(self._found) >= MAX_COLLECTED:
            self.check()

    def check(self) -> None:
        if not self._found:
            return
        if len(self._found) == 1:
            raise fault(self.source, *self._found[0])
        found = sorted(self._found, key=lambda problem: problem[0] or 0)
        lines = [f"line {line}: {cause}" if line else cause for line, cause in found[:MAX_LISTED]]
        if len(found) > MAX_LISTED:
            lines.append(f"and {len(found) - MAX_LISTED} more")
        count = f"at least {MAX_COLLECTED}" if len(found) >= MAX_COLLECTED else len(found)
        raise InputError("\n  ".join([f"{self.source} has {count} problems:", *lines]))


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
