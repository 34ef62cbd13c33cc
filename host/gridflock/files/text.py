"""The one place where files are opened and decoded, and where built-in files are found."""

import codecs
import re
import unicodedata
from datetime import datetime, time, timedelta
from os import PathLike
from pathlib import Path

from gridflock.files.limits import MAX_FILE_BYTES
from gridflock.model.errors import InputError
from gridflock.model.problems import fault
from gridflock.model.text import quoted, suggestion

Cell = str | float | datetime | time | timedelta

DATA = Path(__file__).parent.parent / "data"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors, spreadsheets and East Asian keyboards put in place of plain characters.
_PLAIN = {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-"}
_ODD = re.compile(f"[{''.join(_PLAIN)}\uff01-\uff5e]")
_FULL_WIDTH = 0xFEE0
_FENCE = re.compile(r"^```\w*+ *+$", re.MULTILINE)  # around text that was copied from a README


def builtin_names(folder: str) -> list[str]:
    return sorted(path.stem for path in (DATA / folder).glob("*.*"))


def builtin_file(folder: str, name: object) -> Path | None:
    """The file in the package's data that a name stands for. A Path is never a name."""
    if not isinstance(name, str):
        return None
    wanted = name.strip().lower().replace("-", "_")
    files = (DATA / folder).glob("*.*")
    return next((path for path in files if path.stem.replace("-", "_") == wanted), None)


def is_unknown_name(source: str | PathLike[str]) -> bool:
    """Not a file, and with no suffix or folder to show that a file was meant."""
    path = Path(source)
    return not str(source).strip() or not (exists(path) or path.suffix or path.parent.name)


def locate(source: str | PathLike[str], folder: str) -> Path:
    """The built-in file of that name, or else the path."""
    if builtin := builtin_file(folder, source):
        return builtin
    if is_unknown_name(source):
        names = builtin_names(folder)
        raise InputError(
            f"{quoted(source)} is neither a file nor a built-in name{suggestion(source, names)}."
            f" The built-in {folder} are {', '.join(names)}"
        )
    return Path(source)


def exists(path: str | Path) -> bool:
    try:
        return _on_disk(path).exists()
    except (OSError, ValueError, RuntimeError):
        return False


def _on_disk(path: str | Path) -> Path:
    """macOS writes an accent as a character of its own, where a keyboard types the two as one."""
    file = Path(path).expanduser()
    forms = (Path(unicodedata.normalize(form, str(file))) for form in ("NFC", "NFD"))
    return file if file.exists() else next(filter(Path.exists, forms), file)


def read_bytes(path: str | Path, limit: int = MAX_FILE_BYTES) -> bytes:
    too_large = f"the file is larger than the limit of {limit // 10**6} MB"
    try:
        file = _on_disk(path)
        if file.stat().st_size > limit:
            raise fault(path, None, too_large)
        with file.open("rb") as stream:
            data = stream.read(limit + 1)  # a pipe has no size
    except FileNotFoundError:
        raise fault(path, None, "no such file") from None
    except IsADirectoryError:
        raise fault(path, None, "this is a folder, not a file") from None
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise fault(path, None, f"cannot be read: {cause}") from None
    if len(data) > limit:
        raise fault(path, None, too_large)
    if not data.strip():
        raise fault(path, None, "the file is empty")
    return data


def decode(data: bytes, source: object) -> str:
    """Text with plain spaces and line ends.

    What is not Unicode is read as Windows-1252. A wrong guess of code page can only spoil accented
    names, because digits and punctuation are the same in all of them.
    """
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            cause = f"this is not a text file, or its {encoding} is damaged at byte {error.start}"
            raise fault(source, None, cause) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise fault(source, None, "this is not a text file")
    return _FENCE.sub("", plain_characters(text))


def plain_characters(text: str) -> str:
    if text.isascii():
        return text
    return _ODD.sub(
        lambda odd: _PLAIN[c] if (c := odd[0]) in _PLAIN else chr(ord(c) - _FULL_WIDTH), text
    )


def plain_cell(value: object) -> str:
    """A worksheet's text, on one line and with each accented letter as one character."""
    return " ".join(unicodedata.normalize("NFC", plain_characters(str(value))).split())


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
