"""The keys of a bench file, and what can be checked of each table by itself."""

from math import pi
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from flock_sim.costs import Cost
from gridflock.files.limits import MAX_BUS_NUMBER

Label = Annotated[int, Field(ge=0, le=MAX_BUS_NUMBER)]
Amount = Annotated[float, Field(ge=-1e12, le=1e12)]
Size = Annotated[float, Field(ge=0, le=1e12)]
Rating = Annotated[float, Field(ge=1e-6, le=1e12)]
Slope = Annotated[float, Field(ge=1e-12, le=1e12)]

WATTS_PER_MW = 1e6
_KW_PER_MW = 1e3
# Each lists the ways to give one slope.
_P_DROOPS = "droop_hz_per_kw", "droop_rad_s_per_w", "droop_v_per_kw", "droop_p_percent"
_Q_DROOPS = "droop_v_per_kvar", "droop_q_percent"


class _BenchSection(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        for unit in ("v", "w", "var"):
            low, high = getattr(self, f"min_{unit}", None), getattr(self, f"max_{unit}", None)
            if low is not None and high is not None and low > high:
                raise ValueError(f"`min_{unit}` is above `max_{unit}`")
        return self


class BenchBus(_BenchSection):
    number: Label
    name: str = ""
    load_w: Amount = 0
    load_var: Amount = 0
    min_v: Size | None = None
    max_v: Rating | None = None
    area: Label = 1
    load_r_ohm: Size = 0
    load_x_ohm: Amount = 0
    load_l_mh: Size = 0
    shunt_r_ohm: Rating | None = None

    @model_validator(mode="after")
    def _is_a_load(self) -> Self:
        if self.load_x_ohm and self.load_l_mh:
            raise ValueError("give `load_x_ohm` or `load_l_mh`, not both")
        if {"load_r_ohm", "load_x_ohm", "load_l_mh"} & self.model_fields_set:
            if max(self.load_r_ohm, abs(self.load_x_ohm), self.load_l_mh) < 1e-6:
                raise ValueError("a load of no impedance is a short circuit")
            if self.load_w < 0 or self.load_var * (self.load_x_ohm or self.load_l_mh) < 0:
                raise ValueError(
                    "its load's power and impedance have opposite signs: make the power a source"
                )
        return self


class BenchLine(_BenchSection):
    from_bus: Label = Field(alias="from")
    to: Label
    r_ohm: Size = 0
    x_ohm: Amount = 0
    l_mh: Size = 0
    max_a: Rating | None = None
    closed: bool = True

    @model_validator(mode="after")
    def _is_a_line(self) -> Self:
        if self.from_bus == self.to:
            raise ValueError(f"it joins bus {self.to} to itself")
        if self.x_ohm and self.l_mh:
            raise ValueError("give `x_ohm` or `l_mh`, not both")
        if not (self.r_ohm or self.x_ohm or self.l_mh):
            raise ValueError("it needs an impedance: give a plain wire an `r_ohm` of 0.001")
        return self


class BenchSource(_BenchSection):
    bus: Label
    slack: bool = False
    voltage_v: Rating | None = None
    p_w: Amount = 0
    q_var: Amount = 0
    min_w: Amount | None = None
    max_w: Amount | None = None
    min_var: Amount | None = None
    max_var: Amount | None = None
    on: bool = True
    cost_per_h: Amount | None = None
    cost_per_kwh: Amount | None = None
    cost_per_kw2_h: Amount | None = None
    cost_points: tuple[tuple[Amount, Amount], ...] | None = None  # watts, and the cost an hour
    droop_hz_per_kw: Slope | None = None
    droop_rad_s_per_w: Slope | None = None
    droop_v_per_kw: Size | None = None
    droop_p_percent: Annotated[float, Field(ge=0.01, le=20)] | None = None
    droop_v_per_kvar: Size | None = None
    droop_q_percent: Annotated[float, Field(ge=0, le=20)] | None = None

    @property
    def droop_keys(self) -> list[str]:
        return [key for key in (*_P_DROOPS, *_Q_DROOPS) if key in self.model_fields_set]

    def p_droop_per_mw(self, nominal: float) -> float | None:
        """The fall in hertz, or on DC in volts, from this `nominal` value."""
        if self.droop_p_percent and self.max_w:
            return nominal * self.droop_p_percent / 100 / self.max_w * WATTS_PER_MW
        if self.droop_rad_s_per_w:
            return self.droop_rad_s_per_w / (2 * pi) * WATTS_PER_MW
        per_kw = self.droop_hz_per_kw or self.droop_v_per_kw
        return None if per_kw is None else per_kw * _KW_PER_MW

    def q_droop_per_mvar(self, nominal_v: float) -> float | None:
        """The fall in volts."""
        if self.droop_q_percent is not None:
            return nominal_v * self.droop_q_percent / 100 / (self.max_var or 1) * WATTS_PER_MW
        return None if self.droop_v_per_kvar is None else self.droop_v_per_kvar * _KW_PER_MW

    @property
    def cost(self) -> Cost | None:
        if self.cost_points is not None:
            return Cost.through([(p_w / WATTS_PER_MW, cost) for p_w, cost in self.cost_points])
        terms = self.cost_per_h, self.cost_per_kwh, self.cost_per_kw2_h
        if terms == (None, None, None):
            return None
        return Cost.polynomial(*((term or 0) * _KW_PER_MW**n for n, term in enumerate(terms)))

    @model_validator(mode="after")
    def _has_one_cost(self) -> Self:
        terms = {"cost_per_h", "cost_per_kwh", "cost_per_kw2_h"} & self.model_fields_set
        if terms and self.cost_points is not None:
            raise ValueError(f"give `cost_points` or `{min(terms)}`, not both")
        if self.cost and self.cost.fault:
            raise ValueError(f"`cost_points`: {self.cost.fault}")
        return self

    @model_validator(mode="after")
    def _holds_one_thing(self) -> Self:
        if self.q_var and (self.slack or self.voltage_v) and not self.droop_keys:
            raise ValueError("a source that holds its voltage cannot also hold `q_var`")
        return self

    @model_validator(mode="after")
    def _has_one_droop(self) -> Self:
        for ways in _P_DROOPS, _Q_DROOPS:
            if len(given := [key for key in self.droop_keys if key in ways]) > 1:
                raise ValueError(f"give `{given[0]}` or `{given[1]}`, not both")
        for key, rating in ("droop_p_percent", "max_w"), ("droop_q_percent", "max_var"):
            if getattr(self, key) and (getattr(self, rating) or 0) < 1e-6:
                raise ValueError(f"`{key}` is the fall over `{rating}`, so give one above 0")
        return self


class Bench(_BenchSection):
    version: Literal[1] = 1
    voltage_v: Rating
    dc: bool = False
    phases: Literal[1, 3] = 1
    frequency_hz: Rating | None = None
    base_va: Rating | None = None
    bus: Annotated[tuple[BenchBus, ...], Field(min_length=1)]
    line: tuple[BenchLine, ...] = ()
    source: tuple[BenchSource, ...]

    @property
    def has_droop(self) -> bool:
        return any(source.droop_keys for source in self.source)

    def ohms(self, r_ohm: float, x_ohm: float, l_mh: float) -> complex:
        return complex(r_ohm, x_ohm or 2 * pi * (self.frequency_hz or 0) * l_mh / 1000)
