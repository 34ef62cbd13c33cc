"""What a column holds, as far as its heading and its unit tell."""

import re
import unicodedata
from enum import IntEnum


class Likeness(IntEnum):
    """How much a column looks like the load or the power that a series is read for."""

    OTHER_QUANTITY = 0
    UNKNOWN = 1
    MAY_BE_POWER = 2
    POWER = 3


# A bare W may be the west, or a wind.
_WATTS = re.compile(r"(?<![a-z])([kmg]wh?|wh|watts?)(?![a-z])|[(\[]w[)\]]|(_| in )w( \(|$)")
_POWER = re.compile(r"load|demand|last|power|verbrauch|consum|(?<![a-z])(p|pv)(?![a-z])")
_MAY_BE_POWER = re.compile(r"output|generat|produc|yield|energ|leistung|erzeug|ertrag")
_OTHER_UNIT = re.compile(
    r"(?<![a-z])[kmg]?(wh?|watts?|j)[\s_./·*]*(per)?[\s_]*(c?m[\s^*]*[-−]?2|sq\.?\s?m|qm)"
    r"|(/|(?<![a-z])per)[\s_]*[kmg]?wh(?![a-z])"
    r"|°\s?[cf]|[(\[](deg ?[cf]|k?v|hz|hpa|mbar|m/s)[)\]]"
)
_OTHER_NAME = re.compile(
    r"irrad|radiat|strahl|insol|temperat|voltage|spannung|power.?factor|frequen|price|preis"
    r"|(?<![a-z])(ghi|dni|dhi|poa|temp)(?![a-z])|current.*[(\[]m?a[)\]]"
)
_REACTIVE = re.compile(r"reactive|blindleist|(?<![a-z])[km]varh?(?![a-z])|[(\[]varh?[)\]]")


def likeness(heading: str, unit: str = "") -> Likeness:
    """A unit counts for more than a name: `PV (W/m²)` is no power, and `Roof (W)` is one."""
    text = unicodedata.normalize("NFKC", f"{heading} ({unit.strip('()[]')})").lower()
    if _OTHER_UNIT.search(text):
        return Likeness.OTHER_QUANTITY
    if _WATTS.search(text):
        named = _WATTS.search(heading.lower()) or _POWER.search(text)
        return Likeness.POWER if named else Likeness.MAY_BE_POWER
    if _OTHER_NAME.search(text) or _REACTIVE.search(text):
        return Likeness.OTHER_QUANTITY
    if _POWER.search(text):
        return Likeness.POWER
    return Likeness.MAY_BE_POWER if _MAY_BE_POWER.search(text) else Likeness.UNKNOWN
