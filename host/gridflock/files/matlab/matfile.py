"""MAT-files of level 5, which MATLAB writes up to -v7.

scipy's reader is not used because a damaged file can crash it, or make it claim all memory.
"""

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from gridflock.files.limits import MAX_NESTING, MAX_UNPACKED_BYTES
from gridflock.files.matlab.tokens import MatlabError
from gridflock.files.matlab.values import Matrix, Value, check_size

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_TEXT = {16: "utf-8", 17: "utf-16", 18: "utf-32"}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800
MAX_ARRAYS = 2_000_000

Element = tuple[int, memoryview]


def is_matfile(data: bytes) -> bool:
    return data[_HEADER_BYTES - 2 : _HEADER_BYTES] in (b"IM", b"MI") and 0 in data[124:126]


def read_variables(data: bytes) -> dict[str, Value]:
    """What no case needs, such as objects and sparse or complex matrices, is read as ""."""
    if 2 in data[124:126]:
        raise MatlabError("this is a -v7.3 file: save it again with -v7")
    reader = _Reader("<" if data[126:128] == b"IM" else ">")
    try:
        return dict(reader.variables(memoryview(data)[_HEADER_BYTES:]))
    except (struct.error, zlib.error, ValueError, KeyError, IndexError):
        raise MatlabError("this .mat file is damaged or cut short") from None


class _Reader:
    def __init__(self, order: str) -> None:
        self._order = order
        self._bytes_left, self._arrays_left = MAX_UNPACKED_BYTES, MAX_ARRAYS

    def variables(self, data: memoryview) -> Iterator[tuple[str, Value]]:
        for kind, content in self._elements(data):
            inner = self._elements(self._unpacked(content)) if kind == _COMPRESSED else None
            yield from (self._array(element, 0) for element in inner or [(kind, content)])

    def _unpacked(self, content: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        data = stream.decompress(content, self._bytes_left + 1)
        self._spend(len(data))
        if not stream.eof:
            raise ValueError
        return memoryview(data)

    def _elements(self, data: memoryview) -> Iterator[Element]:
        place = 0
        while place < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, place)
            if kind >> 16:  # up to four bytes are packed into the tag itself
                kind, size, start, step = kind & 0xFFFF, kind >> 16, place + 4, 8
            else:
                start, step = place + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            self._arrays_left -= 1
            if self._arrays_left < 0:
                raise MatlabError(f"more than the limit of {MAX_ARRAYS:,} elements")
            if start + size > min(len(data), place + step):
                raise ValueError
            yield kind, data[start : start + size]
            place += step

    def _array(self, element: Element, depth: int) -> tuple[str, Value]:
        if depth > MAX_NESTING:
            raise MatlabError(f"nested deeper than the limit of {MAX_NESTING} levels")
        if element[0] != _MATRIX:
            raise ValueError
        parts = list(self._elements(element[1]))
        if not parts:
            return "", np.zeros((0, 0))
        flags = struct.unpack_from(f"{self._order}I", parts[0][1])[0]
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
            return "", ""
        shape = np.frombuffer(parts[1][1], f"{self._order}i4").tolist()
        name, rest = bytes(parts[2][1]).decode("latin-1"), parts[3:]
        if len(shape) != 2 or flags & _COMPLEX:
            return name, ""
        if min(shape) < 0:
            raise ValueError
        if kind == _CELL:
            return name, [self._array(part, depth + 1)[1] for part in rest]
        if kind == _STRUCT:
            return name, self._struct(rest, depth) if math.prod(shape) == 1 else ""
        if kind == _CHAR:
            return name, self._text(rest[0]) if shape[0] == 1 else ""
        return name, self._numbers(rest[0]).reshape(shape, order="F")

    def _struct(self, parts: list[Element], depth: int) -> dict[str, Value]:
        width, names = struct.unpack(f"{self._order}i", parts[0][1])[0], parts[1][1]
        starts = range(0, len(names), width)
        fields = (bytes(names[at : at + width]).split(b"\0")[0].decode("latin-1") for at in starts)
        values = (self._array(part, depth + 1)[1] for part in parts[2:])
        return dict(zip(fields, values, strict=True))

    def _text(self, element: Element) -> str:
        encoding = _TEXT.get(element[0]) or ("utf-16" if element[0] in (3, 4) else "latin-1")
        ending = {"<": "-le", ">": "-be"}[self._order] * (encoding in ("utf-16", "utf-32"))
        return bytes(element[1]).decode(encoding + ending, "replace")

    def _numbers(self, element: Element) -> Matrix:
        """Whole numbers are stored in the narrowest type that holds them."""
        stored = np.frombuffer(element[1], self._order + _NUMBERS[element[0]])
        check_size(len(stored))
        self._spend(8 * len(stored) - stored.nbytes)
        return stored.astype(float)

    def _spend(self, size: int) -> None:
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise MatlabError(
                f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB"
            )
