"""Error messages that name the file, the line and the cause, all of a file's faults at once."""

from gridflock.model.errors import InputError

MAX_LISTED = 100
MAX_COLLECTED = 2_000  # beyond this it is the wrong file, and reading on helps nobody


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
