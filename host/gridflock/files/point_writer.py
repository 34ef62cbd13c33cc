"""Writes the point list of the simulator's own devices."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from gridflock.files.output import check_export, exported
from gridflock.model.errors import InputError
from gridflock.model.points import BIT_TABLES, DevicePoint

_MARK = "# Written by gridflock plant, which will write it again. Remove this line to keep it."


def check_replaceable(path: Path) -> None:
    """A lab's own list is a day's work, and is likely to have the same name."""
    check_export(path)
    with suppress(OSError):
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                is_ours = file.read(len(_MARK)) == _MARK.encode()
            if not is_ours:
                cause = "was not written by `gridflock plant`: choose another name, or --overwrite"
                raise InputError(f"{path} {cause}")


def write_points(path: Path, points: Iterable[DevicePoint], server: str) -> None:
    lines = [_MARK, "kind,bus,to,circuit,device,register,type,unit,scale,sigma"]
    for point in points:
        assert point.register
        place = point.bus, "" if point.to is None else point.to, point.circuit
        type_ = "" if point.register.table in BIT_TABLES else point.register.type
        source = f"{server}/{point.device.unit}", point.register.describe(), type_
        lines.append(",".join(map(str, (point.kind, *place, *source, point.unit, "", ""))))
    with exported(path) as file:
        file.write("".join(f"{line}\n" for line in lines).encode())
