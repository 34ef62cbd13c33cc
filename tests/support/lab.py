"""The 9-bus microgrid in pandapower, as a lab's plant that shares no code with gridflock's."""

import numpy as np
import pytest

from tests.support.modbus import Unit, number, words

pp = pytest.importorskip("pandapower")

LEAST_MW = 0.088164  # IPOPT's, in tests/data/expected/optimize.json
_LOADS = {4: 1.35, 5: 1.2, 6: 1.05 + 0.2132j} | dict.fromkeys((7, 8, 9), 0.25 + 0.0508j)
_TIE, _SPUR, _FEED = 0.01173823 + 0.00030459j, 0.01288089 + 0.00084849j, 0.00692521 + 0.08702493j
_LINES = [
    (4, 5, _TIE), (4, 7, _SPUR), (5, 8, _SPUR), (5, 6, _TIE), (6, 9, _SPUR),
    (1, 7, _FEED), (2, 8, _FEED), (3, 9, _FEED),
]  # fmt: skip
_SIGMAS = {"V": 2.0, "kW": 2.0, "kvar": 2.0}


class Lab:
    """Its impedances are the case's times `errors`. `rows` are (kind, bus, to, unit)."""

    def __init__(self, errors=(1,) * 8, noisy=False):
        net = self.net = pp.create_empty_network()
        pp.create_buses(net, 9, 1.0, index=range(1, 10))
        pp.create_ext_grid(net, 1, vm_pu=1.109)
        pp.create_gens(net, [2, 3], [0.7097, 0.7064], vm_pu=[1.1056, 1.1058], index=[2, 3])
        loads = np.array(list(_LOADS.values()))
        pp.create_loads(net, list(_LOADS), loads.real, q_mvar=loads.imag, index=list(_LOADS))
        starts, ends, ohms = zip(*_LINES, strict=True)
        ohms = np.array(ohms) * errors
        pp.create_lines_from_parameters(net, starts, ends, 1.0, ohms.real, ohms.imag, 0.0, 10.0)
        self.response = {2: 1.0, 3: 1.0}  # the share of the way to its set-point, in one step
        self.set_kw = {2: 709.7, 3: 706.4}
        self._random = np.random.default_rng(1) if noisy else None
        self._solved = None
        self.step()
        self.rows = list(self.values)

    def step(self):
        """Time passes: the generators follow, and the meters read anew."""
        for bus, share in self.response.items():
            self.net.gen.loc[bus, "p_mw"] += share * (self.set_kw[bus] / 1000 - self.output_mw(bus))
        self.losses_mw()
        net, values = self.net, {}
        for bus, found in net.res_bus.iterrows():
            values["v", bus, "", "V"] = 1000 * found.vm_pu
            values["p", bus, "", "kW"] = -1000 * found.p_mw
            values["q", bus, "", "kvar"] = -1000 * found.q_mvar
        for (start, end, _), flow in zip(_LINES, net.res_line.itertuples(), strict=True):
            values["p", start, end, "kW"] = 1000 * flow.p_from_mw
            values["q", start, end, "kvar"] = 1000 * flow.q_from_mvar
            values["p", end, start, "kW"] = 1000 * flow.p_to_mw
            values["q", end, start, "kvar"] = 1000 * flow.q_to_mvar
        for bus in 2, 3:
            values["output-p", bus, "", "kW"] = 1000 * self.output_mw(bus)
        for row in values if self._random else ():
            values[row] += _SIGMAS[row[3]] * self._random.standard_normal()
        self.values = values

    def output_mw(self, bus):
        return self.net.gen.p_mw[bus]

    def losses_mw(self):
        state = [*self.net.gen.p_mw, *self.net.gen.vm_pu, *self.net.load.p_mw]
        if state != self._solved:
            pp.runpp(self.net, numba=False, init="flat")
            self._solved = state
        return self.net.res_line.pl_mw.sum()

    def least_losses_mw(self, free=(2, 3)):
        """By a parabola through pandapower's power flows, and then another around its lowest."""
        start, free = self.net.gen.p_mw.copy(), list(free)

        def losses(move):
            self.net.gen.loc[free, "p_mw"] = start[free] + move
            return self.losses_mw()

        moves = 0.1 * np.array(
            [[0], [1], [-1]]
            if len(free) == 1
            else [[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1]]
        )
        terms = [[1, *move, *np.outer(move, move).ravel()] for move in moves]
        lowest = np.zeros(len(free))
        for _ in range(2):
            fit = np.linalg.lstsq(terms, [losses(lowest + move) for move in moves], rcond=None)[0]
            slope, bend = fit[1 : 1 + len(free)], fit[1 + len(free) :].reshape(len(free), -1)
            lowest += np.linalg.solve(bend + bend.T, -slope)
        least = losses(lowest)
        self.net.gen["p_mw"] = start
        return least


class ModbusLab(Lab):
    """One unit for each bus. Those in `frozen` keep their registers as they are."""

    def __init__(self, *arguments, **keys):
        self.units, self.frozen = {bus: Unit() for bus in range(1, 10)}, set()
        for bus, kw in (2, 709.7), (3, 706.4):
            self.units[bus].put("holding", 0, words("f", kw))
        self.due = False
        for unit in self.units.values():
            unit.before_read = self._step_if_due
        super().__init__(*arguments, **keys)

    def _step_if_due(self):
        if self.due:
            self.due = False
            self.step()

    def step(self):
        self.set_kw = {bus: number("f", self.units[bus].get("holding", 0, 2)) for bus in (2, 3)}
        super().step()
        for bus in self.units.keys() - self.frozen:
            own = [value for row, value in self.values.items() if row[1] == bus]
            self.units[bus].put("input", 0, words("f", *own))

    def point_list(self, device):
        lines = ["kind,bus,to,device,register,type,unit,scale,sigma"]
        for bus in self.units:
            for place, (kind, _, to, unit) in enumerate(row for row in self.rows if row[1] == bus):
                lines.append(f"{kind},{bus},{to},{device.format(bus)},input:{2 * place},,{unit},,2")
        lines += [f"set-p,{bus},,{device.format(bus)},holding:0,,kW,," for bus in (2, 3)]
        return "\n".join(lines) + "\n"
