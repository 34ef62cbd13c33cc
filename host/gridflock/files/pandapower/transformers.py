"""Transformers' nameplates as pi sections."""

import cmath
import math
from dataclasses import dataclass, replace

from gridflock.files.pandapower.tables import Element, ElementError

WINDINGS = ("hv", "mv", "lv")


@dataclass(frozen=True)
class Section:
    """A pi section in per unit behind an ideal transformer. Its two shunts may differ."""

    impedance: complex
    shunt_from: complex = 0
    shunt_to: complex = 0
    ratio: float = 1
    shift_deg: float = 0
    rate_mva: float = 0


@dataclass(frozen=True)
class Nameplate:
    """Impedance and magnetising admittance are per unit on `sn_mva`."""

    sn_mva: float
    hv_kv: float
    lv_kv: float
    impedance: complex
    magnetising: complex
    shift_deg: float
    hv_share: tuple[float, float] = (0.5, 0.5)  # of the resistance, and of the reactance

    def tapped(self, side: str, factor: complex) -> "Nameplate":
        turn_deg = math.degrees(cmath.phase(factor))
        if side == "hv":
            return replace(
                self, hv_kv=self.hv_kv * abs(factor), shift_deg=self.shift_deg + turn_deg
            )
        return replace(self, lv_kv=self.lv_kv * abs(factor), shift_deg=self.shift_deg - turn_deg)

    def section(self, bus_kv: tuple[float, float], base_mva: float, t_model: bool) -> Section:
        scale = (self.lv_kv / bus_kv[1]) ** 2 * base_mva / self.sn_mva
        series, shunt = self.impedance * scale, self.magnetising / scale
        ratio = self.hv_kv / self.lv_kv * bus_kv[1] / bus_kv[0]
        if not t_model or not series:
            return Section(series, shunt / 2, shunt / 2, ratio, self.shift_deg)
        upper = complex(series.real * self.hv_share[0], series.imag * self.hv_share[1])
        lower = series - upper
        across = series + upper * lower * shunt  # the star-delta transformation
        return Section(
            across, lower * shunt / across, upper * shunt / across, ratio, self.shift_deg
        )


def two_windings(trafo: Element) -> Nameplate:
    sn_mva = trafo.positive("sn_mva")
    plate = Nameplate(
        sn_mva=sn_mva * trafo.positive("parallel", 1),
        hv_kv=trafo.positive("vn_hv_kv"),
        lv_kv=trafo.positive("vn_lv_kv"),
        impedance=_short_circuit(trafo, ""),
        magnetising=_magnetising(trafo, sn_mva),
        shift_deg=trafo.number("shift_degree", 0),
        hv_share=(
            trafo.number("leakage_resistance_ratio_hv", 0.5),
            trafo.number("leakage_reactance_ratio_hv", 0.5),
        ),
    )
    for tap in ("tap", "tap2"):
        if (side := trafo.text(f"{tap}_side")) in ("hv", "lv"):
            plate = plate.tapped(side, _tap_factor(trafo, tap))
    return plate


def three_windings(trafo: Element) -> list[Nameplate]:
    """From the hv bus to the star point, and from there to the mv bus and to the lv bus."""
    sn_mva = [trafo.positive(f"sn_{side}_mva") for side in WINDINGS]
    # vk_hv is measured from hv to mv, vk_mv from mv to lv, and vk_lv from lv to hv.
    pairs = [
        _short_circuit(trafo, f"_{side}") / min(sn_mva[place], sn_mva[(place + 1) % 3])
        for place, side in enumerate(WINDINGS)
    ]
    if (loss_side := trafo.text("loss_side") or "hv") not in WINDINGS:
        raise ElementError("iron losses at the star point are not supported")
    plates = []
    for place, side in enumerate(WINDINGS):
        plate = Nameplate(
            sn_mva=sn_mva[place],
            hv_kv=trafo.positive("vn_hv_kv"),
            lv_kv=trafo.positive(f"vn_{side}_kv"),
            impedance=(sum(pairs) / 2 - pairs[(place + 1) % 3]) * sn_mva[place],
            magnetising=_magnetising(trafo, sn_mva[place]) * (side == loss_side),
            shift_deg=trafo.number(f"shift_{side}_degree", 0),
        )
        if trafo.text("tap_side") == side:
            outer, inner = ("lv", "hv") if place else ("hv", "lv")
            factor, at_star = _tap_factor(trafo, "tap"), trafo.flag("tap_at_star_point")
            plate = plate.tapped(inner, 1 / factor) if at_star else plate.tapped(outer, factor)
        plates.append(plate)
    return plates


def _short_circuit(trafo: Element, pair: str) -> complex:
    if trafo.flag("tap_dependency_table") or trafo.flag("tap_dependent_impedance"):
        raise ElementError("a table of tap-dependent values is not supported")
    size, resistance = trafo.number(f"vk{pair}_percent"), trafo.number(f"vkr{pair}_percent")
    if abs(resistance) > abs(size):
        raise ElementError(f"`vkr{pair}_percent` is above `vk{pair}_percent`")
    return complex(resistance, math.copysign(math.sqrt(size**2 - resistance**2), size)) / 100


def _magnetising(trafo: Element, sn_mva: float) -> complex:
    iron, current = trafo.number("pfe_kw", 0) / 1000 / sn_mva, trafo.number("i0_percent", 0) / 100
    return complex(iron, -math.sqrt(max(current**2 - iron**2, 0)))


def _tap_factor(trafo: Element, tap: str) -> complex:
    """What the tap changer multiplies its winding's voltage by."""
    if not (trafo.has(f"{tap}_pos") and trafo.has(f"{tap}_neutral")):
        return 1
    kind = trafo.text(f"{tap}_changer_type")
    if f"{tap}_changer_type" not in trafo.cells:  # before pandapower 3
        kind = "Ideal" if trafo.flag(f"{tap}_phase_shifter") else "Ratio"
    steps = trafo.number(f"{tap}_pos") - trafo.number(f"{tap}_neutral")
    boost = steps * trafo.number(f"{tap}_step_percent", 0) / 100
    angle = math.radians(trafo.number(f"{tap}_step_degree", 0))
    if kind in ("Ratio", "Symmetrical"):
        return 1 + cmath.rect(boost, angle)
    if kind == "Ideal":
        if boost and angle:
            raise ElementError("an ideal phase shifter has a step in percent or degrees, not both")
        return cmath.rect(1, steps * angle + 2 * math.asin(boost / 2))
    if kind and steps:
        raise ElementError(f"`{tap}_changer_type` is none of Ratio, Symmetrical and Ideal")
    return 1
