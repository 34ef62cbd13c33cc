"""Closes the loop on a pandapower network: python examples/pandapower_plant.py

The nodes know the network only as a case. Every reading comes from pandapower's own power flow.
"""

from collections.abc import Iterator, Sequence

import pandapower as pp

from gridflock import Deployment, GeneratorStatus, Plant, Reading, Scenario, SetPoint, run


class PandapowerPlant(Plant):
    """The case's bus numbers are the network's indices."""

    def __init__(self, net: pp.pandapowerNet) -> None:
        self.net = net

    def read(self, t_s: float) -> Iterator[Reading | GeneratorStatus]:
        net = self.net
        pp.runpp(net, numba=False)
        for bus, found in net.res_bus.iterrows():
            yield Reading("v", bus, value=found.vm_pu, sigma=0.002)
            # pandapower counts what a bus draws, and gridflock what it injects.
            yield Reading("p", bus, value=-found.p_mw, sigma=0.002)
            yield Reading("q", bus, value=-found.q_mvar, sigma=0.002)
        for index, line in net.line.iterrows():
            ends, flow = (line.from_bus, line.to_bus), net.res_line.loc[index]
            yield Reading("p", *ends, value=flow.p_from_mw, sigma=0.002)
            yield Reading("q", *ends, value=flow.q_from_mvar, sigma=0.002)
        for index, unit in net.sgen.iterrows():
            output = net.res_sgen.loc[index]
            yield GeneratorStatus(unit.bus, p_mw=output.p_mw, q_mvar=output.q_mvar)

    def apply(self, set_points: Sequence[SetPoint]) -> None:
        for each in set_points:
            if each.p_mw is not None:
                self.net.sgen.loc[self.net.sgen.bus == each.bus, "p_mw"] = each.p_mw


def feeder() -> pp.pandapowerNet:
    """A 20 kV feeder with two loads, and a generator at its far end."""
    net = pp.create_empty_network()
    for bus in 1, 2, 3, 4:
        pp.create_bus(net, 20, index=bus, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 1)
    for bus in 1, 2, 3:
        pp.create_line_from_parameters(net, bus, bus + 1, 4, 0.3, 0.35, 0, 1)
    pp.create_load(net, 2, p_mw=1.0, q_mvar=0.2)
    pp.create_load(net, 3, p_mw=2.0, q_mvar=0.4)
    pp.create_sgen(net, 4, p_mw=0.0, min_p_mw=0, max_p_mw=3, controllable=True)
    return net


if __name__ == "__main__":
    plant = PandapowerPlant(feeder())
    pp.to_json(plant.net, "feeder.json")
    scenario = Scenario(case="feeder.json", duration_s=8)
    result = run(scenario, plant=plant, deployment=Deployment(runtime="virtual"))
    print(f"{result.status}: the generator gives {plant.net.sgen.p_mw[0]:.3f} MW")
    print(f"losses by pandapower: {1000 * plant.net.res_line.pl_mw.sum():.2f} kW")
