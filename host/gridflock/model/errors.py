"""The errors that gridflock raises on purpose."""


class GridflockError(Exception):
    """Something that the user can mend. The command line prints it and exits with status 2."""


class InputError(GridflockError, ValueError):
    """A file, a name or an argument is wrong. The message says which, where and why."""


class SetupError(GridflockError):
    """A broker, an interpreter, a port or a board cannot be used."""
