"""What `gridflock doctor` has a board do at its prompt, and the answers that it should give."""

import json
import math
from base64 import b64encode
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flock_node.boards.native import HOT_MODULES
from gridflock.boards.bundle import NATIVE_OPTIONS
from gridflock.boards.installer import Run
from gridflock.build.compiled import compile_file, firmware_sources
from gridflock.model.errors import SetupError
from gridflock.model.text import printable

_NEEDED_HEAP_KB = 96  # for the firmware and the microgrid's busiest bus
_AMPLE_HEAP_KB = 512
_NEEDED_CALLS = 24  # the firmware's deepest nesting of calls and generators
_AMPLE_CALLS = 200
_ROWS, _UNKNOWNS = 17, 8  # of that bus's problem
_MODULE = "gridflock_doctor"

# The hash and the check are the examples of FIPS 180 and of CRC-32; the bytes are IEEE 754's.
_KNOWN_ANSWERS: dict[str, object] = {
    "hexlify(hashlib.sha256(b'abc').digest()[:8]).decode()": "ba7816bf8f01cfea",
    "crc32(b'123456789')": 0xCBF43926,
    "hexlify(struct.pack('<fI', 0.1, 2**30 - 1)).decode()": "cdcccc3dffffff3f",
    "struct.unpack('<f', b'\\xdb\\x0f\\x49\\x40')[0]": math.pi,
    "48271 * 2147483646 % 2147483647": 2147435376,
    "(5 - (2**30 - 5)) & 0x3FFFFFFF": 10,
    "json.loads('1.2345678e-5')": 1.2345678e-5,
    "(1 + 2**-23) - 1": 2.0**-23,
    "1 / 3": 1 / 3,
    "math.isfinite(float('nan')) or math.isfinite(float('inf'))": False,
    "math.sqrt(2)": math.sqrt(2),
    "math.sin(0.001)": math.sin(0.001),
    "math.cos(1)": math.cos(1),
    "math.atan2(-1, -2)": math.atan2(-1, -2),
    "math.exp(-3)": math.exp(-3),
    "math.log(10)": math.log(10),
}

_ARITHMETIC = """
import hashlib, math, struct
from binascii import crc32, hexlify
def answer(question):
    try:
        return json.dumps(eval(question))
    except Exception as error:
        return json.dumps(repr(error))
print("[[%s], %d]" % (",".join([answer(q) for q in {questions!r}]), 1 + 2**-30 > 1))
"""

_HEAP = f"""
import gc
def fill():
    gc.collect()
    claimed, chain, count = gc.mem_free(), None, 0
    try:
        while count < {_AMPLE_HEAP_KB}:
            chain = chain, bytearray(992)
            count += 1
    except MemoryError:
        while chain:
            chain = chain[0]
    return claimed, count
found = fill()
gc.collect()
print(json.dumps(found))
"""

_STACK = f"""
def dive(depth):
    try:
        return dive(depth + 1) if depth < {_AMPLE_CALLS} else depth
    except RuntimeError:
        return depth
print(dive(1))
"""

_KERNEL = """
import gc, os, sys, time
from binascii import a2b_base64
def time_kernel(rows):
    try:
        with open("{module}.mpy", "wb") as file:
            file.write(a2b_base64({code!r}))
        absorb = __import__("{module}").absorb
        del sys.modules["{module}"]
    except (OSError, ValueError, MemoryError) as error:
        return None, repr(error)
    finally:
        if "{module}.mpy" in os.listdir():
            os.remove("{module}.mpy")
    triangle = [None] * (len(rows[0]) - 1)
    gc.collect()
    start = time.ticks_us()
    for row in rows:
        absorb(triangle, row, 0)
    took = time.ticks_diff(time.ticks_us(), start)
    return took, [abs(row[lead]) for lead, row in enumerate(triangle)]
print(json.dumps(time_kernel({rows!r})))
"""


@dataclass(frozen=True)
class Check:
    """`passed` is None for a check that could not be made. `figures` are those in `detail`."""

    name: str
    passed: bool | None
    detail: str
    figures: dict[str, float] = field(default_factory=dict)


def check_arithmetic(run: Run) -> Check:
    answers, is_double = _ask(run, _ARITHMETIC.format(questions=list(_KNOWN_ANSWERS)))
    wrong = [
        printable(f"{question} gave {given}, not {known}")
        for (question, known), given in zip(_KNOWN_ANSWERS.items(), answers, strict=True)
        if not _agrees(given, known)
    ]
    right = f"{len(answers)} known answers, in {'double' if is_double else 'single'} precision"
    return Check("arithmetic", not wrong, "; ".join(wrong) or right)


def check_heap(run: Run) -> Check:
    claimed, filled_kb = _ask(run, _HEAP)
    return Check(
        "heap",
        filled_kb >= _NEEDED_HEAP_KB,
        f"{'at least ' * (filled_kb == _AMPLE_HEAP_KB)}{filled_kb} KB could be filled, of "
        f"{claimed // 1024} KB said to be free; one bus needs {_NEEDED_HEAP_KB} KB",
        {"filled_kb": filled_kb, "claimed_kb": claimed // 1024},
    )


def check_stack(run: Run) -> Check:
    calls = _ask(run, _STACK)
    return Check(
        "stack",
        calls >= _NEEDED_CALLS,
        f"{'at least ' * (calls == _AMPLE_CALLS)}{calls} nested calls; the firmware makes "
        f"{_NEEDED_CALLS}",
        {"calls": calls},
    )


def check_kernel(run: Run, processor: str | None) -> Check:
    """The firmware's QR against LAPACK's: as machine code for `processor`, or else as bytecode."""
    name = f"kernel, {processor or 'bytecode'}"
    file = HOT_MODULES[0].replace(".", "/") + ".py"
    # The board may have no firmware yet, so the kernel goes without its one import.
    source = firmware_sources()[file].read_bytes().replace(b"from flock_protocol import const", b"")
    code = compile_file(source, file, processor, NATIVE_OPTIONS if processor else ())
    rows = np.random.default_rng(0).integers(1, 64, (_ROWS, _UNKNOWNS + 1)) / 16
    program = _KERNEL.format(module=_MODULE, code=b64encode(code), rows=rows.tolist())
    took_us, pivots = _ask(run, program)
    if took_us is None:  # the firmware then falls back on bytecode
        return Check(name, None if processor else False, printable(f"does not load: {pivots}"))
    expected = np.abs(np.diag(np.linalg.qr(rows[:, :-1], mode="r")))
    error = float(np.max(np.abs(np.array(pivots) / expected - 1)))
    detail = f"{took_us / 1000:.2f} ms for {_ROWS} rows by {_UNKNOWNS}, right to {error:.0e}"
    return Check(name, error < 1e-4, detail, {"ms": took_us / 1000, "error": error})


def _ask(run: Run, code: str) -> Any:
    try:
        return json.loads(run(f"import json\n{code}"))
    except ValueError:
        raise SetupError("the board's answer was garbled: check the cable and try again") from None


def _agrees(given: object, known: object) -> bool:
    """Single precision holds seven digits, and MicroPython may print the last of them wrong."""
    if isinstance(known, float) and isinstance(given, float):
        return math.isclose(given, known, rel_tol=2e-6)
    return given == known
