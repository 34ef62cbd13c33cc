"""DC benches in volts, ohms and watts, and their optimum from Ohm's law alone."""

import json
from copy import deepcopy

import numpy as np
from scipy.optimize import minimize

# Held at 48 V, its two sources already share the load almost at their best.
LINE = {
    "voltage_v": 48,
    "bus": [{"number": 1}, {"number": 2, "load_w": 300}, {"number": 3}],
    "line": [{"from": 1, "to": 2, "r_ohm": 0.2}, {"from": 2, "to": 3, "r_ohm": 0.1}],
    "source": [{"bus": 1, "slack": True, "max_w": 500}, {"bus": 3, "voltage_v": 48, "max_w": 250}],
}
# Two loops. The lead is not the first source, and the one at bus 6 follows its power.
MESH = {
    "voltage_v": 48,
    "bus": [
        {"number": number, "load_w": load_w}
        for number, load_w in enumerate([0, 300, 50, 400, 0, 150, 0], 1)
    ],
    "line": [
        {"from": one, "to": other, "r_ohm": r_ohm}
        for one, other, r_ohm in [
            (1, 2, 0.08), (2, 3, 0.15), (3, 4, 0.1), (4, 5, 0.06),
            (5, 6, 0.2), (6, 7, 0.1), (7, 1, 0.12), (2, 4, 0.25),
        ]
    ],
    "source": [
        {"bus": 1, "voltage_v": 47.8, "max_w": 600, "cost_per_kwh": 0.2, "cost_per_kw2_h": 0.2},
        {"bus": 3, "slack": True, "max_w": 700, "cost_per_kwh": 0.3, "cost_per_kw2_h": 0.1},
        {"bus": 5, "voltage_v": 47.7, "max_w": 900, "cost_per_kwh": 0.25, "cost_per_kw2_h": 0.3},
        {"bus": 6, "p_w": 20, "max_w": 200, "cost_per_kwh": 0.1, "cost_per_kw2_h": 0.4},
    ],
}  # fmt: skip


def changed(bench, table, index, **keys):
    bench = deepcopy(bench)
    bench[table][index].update(keys)
    return bench


def scaled(bench, volts=48, ohms=1.0, watts=1.0):
    """At another voltage, with these factors on its resistances and powers."""
    bench, up = deepcopy(bench), volts / bench["voltage_v"]
    for item in bench["bus"] + bench["line"] + bench["source"]:
        for key in item:
            item[key] *= {"_w": watts, "hm": ohms, "_a": watts / up}.get(key[-2:], 1)
        if "slack" in item:
            item["slack"] = True
        if "voltage_v" in item:  # its difference from the lead's drives the same share of the load
            item["voltage_v"] = volts + (item["voltage_v"] - bench["voltage_v"]) * ohms * watts / up
    return bench | {"voltage_v": volts}


def write(folder, bench):
    def table(item):
        return "{" + ", ".join(f"{key} = {json.dumps(value)}" for key, value in item.items()) + "}"

    lines = ["dc = true", f"voltage_v = {bench['voltage_v']}"]
    lines += [f"{name} = [{', '.join(map(table, bench[name]))}]" for name in _TABLES]
    path = folder / "bench.toml"
    path.write_text("\n".join(lines) + "\n")
    return path


_TABLES = "bus", "line", "source"


def optimum(bench, held, cost=False):
    """The least losses in watts, or cost an hour, with each bus's volts and each source's watts.

    Buses are numbered from 1, and `held` has the volts of those that stay.
    """
    volts, size = bench["voltage_v"], len(bench["bus"])
    lines = [line for line in bench["line"] if line.get("closed", True)]
    sources = [source for source in bench["source"] if source.get("on", True)]
    load_w = np.array([bus.get("load_w", 0) for bus in bench["bus"]], float)
    r_ohm = np.array([line["r_ohm"] for line in lines])
    incidence = np.array([np.eye(size)[n["from"] - 1] - np.eye(size)[n["to"] - 1] for n in lines])
    at = np.eye(size)[[source["bus"] - 1 for source in sources]]
    total_w = load_w.sum()
    drop_v = r_ohm.mean() * total_w / volts  # these two make every unknown about 1

    def unpack(x):
        """The first unknown is bus 1's voltage, and the next are the others' from there."""
        above_v = np.append(0, x[1:size]) * drop_v
        return x[0] * volts + above_v, incidence @ above_v / r_ohm, x[size:] * total_w

    def objective(x):
        _, i, p_w = unpack(x)
        if not cost:
            return i**2 @ r_ohm
        pairs = zip(sources, p_w / 1000, strict=True)
        return sum(s["cost_per_kwh"] * kw + s["cost_per_kw2_h"] * kw**2 for s, kw in pairs)

    def balances(x):
        v, i, p_w = unpack(x)
        missing_w = v * (incidence.T @ i) + load_w - p_w @ at
        return np.append(missing_w / total_w, [(v[n - 1] - held[n]) / drop_v for n in held])

    def rooms(x):
        v, i, _ = unpack(x)
        most_a = np.array([line.get("max_a", 1e4) for line in lines])
        least_v = np.array([bus.get("min_v", 0.9 * volts) for bus in bench["bus"]])
        return np.concatenate([1 - (i / most_a) ** 2, (v - least_v) / volts, 1.1 - v / volts])

    start = np.concatenate([[1], np.linspace(0, 0.1, size)[1:], np.full(len(sources), 0.3)])
    unit = objective(start) if cost else drop_v * total_w / volts
    ranges = [(s.get("min_w", 0) / total_w, s["max_w"] / total_w) for s in sources]
    found = minimize(
        lambda x: objective(x) / unit,
        start,
        method="SLSQP",
        bounds=[(None, None)] * size + ranges,
        constraints=[{"type": "eq", "fun": balances}, {"type": "ineq", "fun": rooms}],
        options={"ftol": 1e-11, "maxiter": 300},
    )
    assert found.success, found.message
    v, _, p_w = unpack(found.x)
    return objective(found.x), v, p_w
