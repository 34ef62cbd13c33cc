"""The functions and constants that a case file may use."""

from collections.abc import Callable, Sequence

import numpy as np

from gridflock.files.matlab.tokens import MatlabError
from gridflock.files.matlab.values import Matrix, Value, check_size, floats, real, scalar, single
from gridflock.model.text import quoted


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's idx_* functions return, in their order, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_CONSTANTS["eps"] = 2.0**-52

_OF_ONE: dict[str, Callable[[Matrix], Matrix]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10,
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "deg2rad": np.radians, "rad2deg": np.degrees,
    "sind": lambda x: np.sin(np.radians(x)), "asind": lambda x: np.degrees(np.arcsin(x)),
    "cosd": lambda x: np.cos(np.radians(x)), "acosd": lambda x: np.degrees(np.arccos(x)),
    "tand": lambda x: np.tan(np.radians(x)), "atand": lambda x: np.degrees(np.arctan(x)),
    "floor": np.floor, "ceil": np.ceil, "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "isinf": np.isinf, "isnan": np.isnan,
    "numel": lambda x: scalar(x.size),
    "length": lambda x: scalar(max(x.shape) if x.size else 0),
    "size": lambda x: np.array([x.shape], dtype=float),
    "sum": lambda x: x.sum(axis=int(len(x) == 1), keepdims=True),
    "find": lambda x: (np.flatnonzero(x.T) + 1.0).reshape((1, -1) if len(x) == 1 else (-1, 1)),
}  # fmt: skip
_OF_TWO = {"min": np.fmin, "max": np.fmax}


def call(name: str, arguments: Sequence[Value]) -> Value:
    count = len(arguments)
    if name in _CONSTANTS and not count:
        return scalar(_CONSTANTS[name])
    if name in ("true", "false") and not count:
        return np.array([[name == "true"]])
    if name == "struct" and not count:
        return {}
    if name in _OF_ONE and count == 1:
        return real(_OF_ONE[name], floats(arguments[0]))
    if name in _OF_TWO and count == 2:
        many, one = sorted(map(floats, arguments), key=lambda value: -value.size)
        return np.asarray(_OF_TWO[name](many, one if one.shape == many.shape else single(one)))
    if name == "size" and count == 2 and single(arguments[1]) in (1, 2):
        return scalar(floats(arguments[0]).shape[int(single(arguments[1])) - 1])
    if name in ("zeros", "ones") and count in (1, 2):
        return _tiled(scalar(name == "ones"), arguments)
    if name == "repmat" and count in (2, 3):
        return _tiled(floats(arguments[0]), arguments[1:])
    raise MatlabError(
        f"{quoted(name)} is neither a variable nor a call that gridflock can evaluate:"
        " write the case out with MATPOWER's savecase"
    )


def _tiled(tile: Matrix, arguments: Sequence[Value]) -> Matrix:
    counts = np.concatenate([floats(argument).ravel() for argument in arguments])
    if len(counts) not in (1, 2) or not (np.isfinite(counts) & (counts == counts.round())).all():
        raise MatlabError("a size is one or two whole numbers")
    down, across = max(float(counts[0]), 0), max(float(counts[-1]), 0)
    check_size(down, across, *tile.shape)
    return np.tile(tile, (int(down), int(across)))
