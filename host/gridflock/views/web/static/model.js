// The server's columns as rows, joined to the case.

import { byId } from "./dom.js";

function rows(table) {
  const names = Object.keys(table);
  return table[names[0]].map((_, row) => Object.fromEntries(names.map((n) => [n, table[n][row]])));
}

/** What holds for a whole run. Each node is drawn at its `seat`, the bus amid its area. */
export function describeGrid(opening) {
  const { case: source, owner } = opening.header;
  const buses = rows(source.buses).map((bus, row) => ({
    ...bus,
    row,
    owner: owner[row],
    at: opening.positions[row],
    units: [],
    lines: [],
  }));
  const byNumber = new Map(buses.map((bus) => [bus.number, bus]));
  const generators = rows(source.generators);
  generators.forEach((unit, row) => byNumber.get(unit.bus).units.push(row));
  const branches = rows(source.branches).map((branch, row) => {
    const ends = [byNumber.get(branch.from_bus), byNumber.get(branch.to_bus)];
    ends.forEach((bus) => bus.lines.push(row));
    return { row, ends, bend: opening.bends[row], rate_mva: branch.rate_mva };
  });
  const areas = new Map(owner.map((node) => [node, []]));
  buses.forEach((bus) => areas.get(bus.owner).push(bus));
  const seats = new Map([...areas].map(([node, members]) => [node, central(members)]));
  const { name, droop, is_dc: isDc } = source;
  const offNominalHz = opening.off_nominal_hz;
  return { name, buses, generators, branches, areas, seats, droop, isDc, offNominalHz };
}

function central(buses) {
  const [x, y] = [0, 1].map((axis) => sum(buses.map((bus) => bus.at[axis])) / buses.length);
  const distance = (bus) => Math.hypot(bus.at[0] - x, bus.at[1] - y);
  return buses.reduce((best, bus) => (distance(bus) < distance(best) ? bus : best));
}

export function describeView(view) {
  const { scan, condition } = view;
  const worded = new Map(view.worded);
  const shown = (text) => worded.get(text) ?? text;
  const marked = (table, marks) => {
    const items = rows(table);
    for (const [name, chosen] of Object.entries(marks)) {
      chosen.forEach((row) => (items[row][name] = true));
    }
    return items;
  };
  return {
    ...view,
    ...scan,
    log: view.log.map((line) => ({ ...line, text: shown(line.text) })),
    alarms: [...scan.alarms.map(shown), view.optimizer_alarm].filter(Boolean),
    buses: marked(scan.buses, { old: condition.old_buses, beyond: condition.buses_beyond }),
    generators: marked(scan.generators, { beyond: condition.generators_beyond }),
    branches: marked(scan.branches, { beyond: condition.branches_beyond }),
    nodes: new Map(rows(scan.nodes).map((node) => [node.node, node])),
  };
}

export const byCost = ({ summary }) => summary.objective === "cost";

/** The history of what the nodes minimise, in the unit of the optimum. */
export const minimised = (now) => now.history[byCost(now) ? "cost_per_h" : "losses_mw"];

/** An outside plant may meter its frequency though it has no droop. */
export const hasFrequency = (grid, now) =>
  Boolean(grid.droop && !grid.isDc) || now.history.islands.some((islands) => islands.length);

export const isOffNominal = ({ droop, offNominalHz }, { frequency_hz: hz }) =>
  droop != null && hz != null && Math.abs(hz - droop.frequency_hz) > offNominalHz;

/** What a generator that gives whatever the others leave is called. */
export const slackName = (grid) => (grid.droop?.utility == null ? "slack" : "utility");

/** A forming generator's is the one that it held when its output was read, so that they compare. */
export const setPoint = (unit) => unit.p_held_mw ?? unit.p_set_mw;

export const showsPrices = (now) => byCost(now) && byId("show-prices").checked;

export const sum = (values) => values.reduce((total, value) => total + value, 0);

/** A bus's running generators, taken together. A figure that one of them lacks is null. */
export function generation(grid, now, bus) {
  const running = bus.units.filter((row) => now.generators[row].running);
  const total = (table, key) => {
    const values = running.map((row) => table[row][key]);
    return values.includes(null) ? null : sum(values);
  };
  const given = (key) => {
    const values = running.map((row) => now.generators[row][key]).filter((value) => value != null);
    return values.length ? sum(values) : null;
  };
  const set = running.map((row) => setPoint(now.generators[row]));
  return {
    running: running.length > 0,
    slack: running.some((row) => now.generators[row].slack),
    beyond: running.some((row) => now.generators[row].beyond),
    overload_mw: total(now.generators, "overload_mw"),
    p_mw: total(now.generators, "p_mw"),
    q_mvar: total(now.generators, "q_mvar"),
    p_set_mw: set.includes(null) ? null : sum(set),
    vm_held: running.map((row) => now.generators[row].vm_held).find((vm) => vm != null),
    p_max_mw: total(grid.generators, "p_max_mw"),
    available_mw: given("available_mw"),
    curtailed_mw: given("curtailed_mw"),
    charges: bus.units.map((row) => now.generators[row].charge).filter((share) => share != null),
  };
}

/** With no truth, voltages and flows are only as new as the estimate. */
export const isOldBelief = (now, buses) =>
  now.summary.basis !== "truth" && buses.some((bus) => now.buses[bus.row].old);

export function isLinkCut(now, { ends: [one, other] }) {
  return (
    now.cut_links.some((pair) => pair.includes(one.owner) && pair.includes(other.owner)) &&
    one.owner !== other.owner
  );
}
