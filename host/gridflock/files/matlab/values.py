"""MATLAB's values and what can be done with them. Every number is a matrix of two dimensions."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridflock.files.limits import MAX_MATRIX_CELLS
from gridflock.files.matlab.tokens import MatlabError

Matrix = NDArray[Any]  # of floats, or of booleans, which index differently
Value = Matrix | str | list["Value"] | dict[str, "Value"]
Subscript = Matrix | None  # None is `:`

_ELEMENTWISE: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply,
    "/": np.divide, "./": np.divide, "^": np.power, ".^": np.power,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip


def scalar(number: float) -> Matrix:
    return np.array([[number]], dtype=float)


def matrix(value: Value) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise MatlabError("a number is needed here, not text, a cell array or a struct")
    return value


def floats(value: Value) -> Matrix:
    return matrix(value).astype(float, copy=False)


def single(value: Value) -> float:
    if matrix(value).size != 1 or not math.isfinite(number := floats(value).item()):
        raise MatlabError("one finite number is needed here")
    return float(number)


def check_size(*shape: float) -> None:
    if math.prod(max(length, 1) for length in shape) > MAX_MATRIX_CELLS:
        raise MatlabError(f"a matrix is larger than the limit of {MAX_MATRIX_CELLS:,} numbers")


def real(function: Callable[..., Matrix], *operands: Matrix) -> Matrix:
    """MATLAB would go on with a complex number where numpy gives NaN."""
    result = function(*operands)
    if np.isnan(result).any() and not any(np.isnan(operand).any() for operand in operands):
        raise MatlabError("the result is not a real number")
    return result


def product_work(symbol: str, left: Value, right: Value) -> int:
    """The steps that a product of two matrices takes, or 0 for any other operation."""
    one, other = matrix(left), matrix(right)
    if symbol != "*" or 1 in (one.size, other.size):
        return 0
    if one.shape[1] != len(other):
        raise MatlabError(f"`*` cannot multiply {_size(one)} by {_size(other)}: is `.*` meant?")
    return 1 + one.size * int(other.shape[1])


def operate(symbol: str, left: Value, right: Value) -> Matrix:
    one, other = floats(left), floats(right)
    if product_work(symbol, one, other):
        check_size(len(one), other.shape[1])
        return real(np.matmul, one, other)
    if (symbol == "/" and other.size != 1) or (symbol == "^" and not one.size == other.size == 1):
        raise MatlabError(f"`{symbol}` between matrices is not supported: is `.{symbol}` meant?")
    try:
        check_size(*np.broadcast_shapes(one.shape, other.shape))
    except ValueError:
        raise MatlabError(f"`{symbol}` joins sizes {_size(one)} and {_size(other)}") from None
    return real(_ELEMENTWISE[symbol], one, other)


def span(first: float, step: float, last: float) -> Matrix:
    steps = (last - first) / step if step else -1
    check_size(steps)
    return first + step * np.arange(math.floor(max(steps, -1) + 1e-10) + 1, dtype=float)[None, :]


def side_by_side(parts: Sequence[Matrix]) -> Matrix:
    filled = [part for part in parts if part.size]
    if len({len(part) for part in filled}) > 1:
        raise MatlabError("the parts of this row differ in height")
    check_size(sum(part.size for part in filled))
    return np.hstack(filled) if filled else np.zeros((0, 0))


def select(source: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    if len(subscripts) == 2:
        rows, columns = map(_places, subscripts, source.shape)
        check_size(len(rows), len(columns))
        return source[np.ix_(rows, columns)]
    subscript = _only(subscripts)
    picked = source.ravel("F")[_places(subscript, source.size)]
    if subscript is None:
        return picked[:, None]
    if 1 in source.shape and source.size > 1 and 1 in subscript.shape:
        return picked[None, :] if len(source) == 1 else picked[:, None]
    if subscript.dtype == bool:
        return picked[None, :] if len(subscript) == 1 else picked[:, None]
    return picked.reshape(subscript.shape, order="F")


def store(target: Matrix, subscripts: Sequence[Subscript], value: Matrix) -> Matrix:
    """Put the value in: in place, unless `target` must grow or change its type."""
    target = target.astype(np.result_type(target, value), copy=False)
    if len(subscripts) != 2:
        places = _places(_only(subscripts), target.size)
        if value.size not in (1, len(places)):
            raise MatlabError(f"{value.size} values do not fit {len(places)} places")
        target.T.flat[places] = value.ravel("F")
        return target
    rows, columns = (
        _places(subscript, length, grow=True)
        for subscript, length in zip(subscripts, target.shape, strict=True)
    )
    shape = len(rows), len(columns)
    check_size(*shape)
    if value.size != 1 and [n for n in shape if n != 1] != [n for n in value.shape if n != 1]:
        raise MatlabError(f"{_size(value)} values do not fit {shape[0]}x{shape[1]} places")
    grown = np.maximum(target.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1])
    if (grown > target.shape).any():
        check_size(*grown.tolist())
        target = np.pad(target, [(0, more) for more in grown - target.shape])
    target[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
    return target


def delete(target: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    if len(subscripts) != 2 or (subscripts[0] is not None and subscripts[1] is not None):
        raise MatlabError("only whole rows or columns can be deleted")
    axis = 0 if subscripts[1] is None else 1
    return np.delete(target, _places(subscripts[axis], target.shape[axis]), axis)


def _only(subscripts: Sequence[Subscript]) -> Subscript:
    if len(subscripts) != 1:
        raise MatlabError("a matrix takes one or two subscripts")
    return subscripts[0]


def _places(subscript: Subscript, length: int, grow: bool = False) -> NDArray[np.intp]:
    if subscript is None:
        return np.arange(length)
    flat = subscript.ravel("F")
    places = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat
    if not ((places >= 1) & (places == np.floor(places))).all():
        raise MatlabError("a subscript is not a whole number from 1 up")
    if places.max(initial=0) > (MAX_MATRIX_CELLS if grow else length):
        raise MatlabError(f"subscript {places.max():g} is beyond the matrix's {length}")
    return places.astype(np.intp) - 1


def _size(value: Matrix) -> str:
    return "x".join(map(str, value.shape))
