// The card that a click on a bus or a line opens: its figures, and what can be done to it.

import { byId, flag, html } from "./dom.js";
import { generation, isLinkCut, isOffNominal, isOldBelief, slackName } from "./model.js";
import { button, slider } from "./widgets.js";
import {
  age,
  capital,
  counted,
  current,
  fixed,
  hertz,
  lineText,
  meterName,
  nodeHealth,
  nodeKind,
  percent,
  power,
  price,
  priceUnit,
  voltage,
  voltageSymbol,
} from "./words.js";

const SPOILED = 1.25; // a spoiled meter reads this many times the truth

export class Inspector {
  #selection = null;
  #widgets = [];
  #now = null;

  constructor(grid, onClose) {
    Object.assign(this, { grid, onClose, card: byId("inspector"), facts: html("dl") });
    addEventListener("keydown", (event) => event.key === "Escape" && onClose());
  }

  open(selection, onLeft, canAct) {
    this.#selection = this.#now && selection;
    this.card.hidden = !this.#selection;
    if (!this.#selection) return;
    const { bus, branch } = selection;
    const title = bus
      ? `Bus ${bus.number} ${bus.name}`
      : `Line ${lineText(...branch.ends.map((end) => end.number))}`;
    const close = html("button", { onclick: () => this.onClose(), "aria-label": "Close" }, "✕");
    this.#widgets = canAct ? (bus ? this.#busActions(bus) : branchActions(branch)) : [];
    flag(this.card, { left: onLeft, wide: false });
    this.card.replaceChildren(
      html("div", { class: "row" }, html("h3", {}, title), close),
      html("div", { class: "actions" }, ...this.#widgets.map((widget) => widget.element)),
      this.facts,
    );
    this.show(this.#now);
    this.card.querySelector(".first")?.focus({ preventScroll: true });
  }

  show(now) {
    this.#now = now;
    if (!this.#selection) return;
    const { bus, branch } = this.#selection;
    const facts = bus ? this.#busFacts(bus, now) : branchFacts(branch, now, this.grid);
    this.facts.replaceChildren(
      ...facts
        .filter(Boolean)
        .flatMap(([name, value, bad]) => [
          html("dt", {}, name),
          html("dd", bad ? { class: "bad" } : {}, value),
        ]),
    );
    this.#widgets.forEach((widget) => widget.show(now));
    // Where it is too tall, the figures go beside the actions, and stay there while it is open.
    if (this.card.scrollHeight > this.card.clientHeight) flag(this.card, { wide: true });
  }

  #busFacts(bus, now) {
    const [state, node] = [now.buses[bus.row], now.nodes.get(bus.owner)];
    const unit = generation(this.grid, now, bus);
    const [figure, symbol] = [(vm) => voltage(vm, bus.number, 5), voltageSymbol()];
    const interval = state.vm_std == null ? "" : ` ± ${figure(1.96 * state.vm_std)}`;
    const withAc = (text, ac) => (this.grid.isDc ? text : `${text}, ${ac}`);
    const powers = (p, q) => withAc(power(p), power(q, "var"));
    const phasor = state.vm ? withAc(`${figure(state.vm)} ${symbol}`, `${fixed(state.va_deg, 2)}°`) : "dark";
    const estimate =
      state.vm_estimate == null ? "none" : `${figure(state.vm_estimate)}${interval} ${symbol}`;
    const output = powers(unit.p_mw, unit.q_mvar);
    const held = unit.vm_held == null ? "" : `, ${figure(unit.vm_held)} ${symbol}`;
    const size = this.grid.areas.get(bus.owner).length;
    return [
      state.vm != null && ["Voltage", phasor, state.beyond || isOldBelief(now, [bus])],
      state.frequency_hz != null && ["Frequency", hertz(state.frequency_hz), isOffNominal(this.grid, state)],
      [state.old ? "Old estimate" : "Estimate", estimate, state.old],
      state.estimate_age_s != null && ["Its age", age(state.estimate_age_s), state.old],
      state.price_per_mwh != null && ["Price", `${price(state.price_per_mwh)} ${priceUnit()[1]}`],
      hasLoad(bus) && ["Load", powers(state.load_mw, state.load_mvar)],
      state.unserved_mw > 0 && ["Not served", power(state.unserved_mw), true],
      unit.running && [unit.slack ? capital(slackName(this.grid)) : "Generation", output, unit.beyond],
      unit.overload_mw > 0 && ["Overload", power(unit.overload_mw), true],
      unit.running && ["Set-point", power(unit.p_set_mw) + held],
      unit.available_mw != null && ["Available", power(unit.available_mw)],
      unit.curtailed_mw > 0 && ["Curtailed", power(unit.curtailed_mw)],
      unit.charges.length && ["Charge", unit.charges.map(percent).join(", ")],
      [`Node ${node.node}`, nodeHealth(node), !node.up],
      size > 1 && ["Area", counted(size, "bus", "buses")],
      node.up && ["Kind", nodeKind(node)],
      node.up && !node.emulated && ["Name", node.name],
      node.free_heap != null && ["Free heap", `${Math.round(node.free_heap / 1024)} KB`],
      node.rssi_dbm != null && ["Wi-Fi", `${fixed(node.rssi_dbm, 0)} dBm`],
    ];
  }

  #busActions(bus) {
    const on = (action, more) => ({ do: action, bus: bus.number, ...more });
    const plug = (now) =>
      now.nodes.get(bus.owner).up
        ? ["Unplug node", on("kill-node")]
        : ["Plug in node", on("start-node")];
    const trip = (now) =>
      generation(this.grid, now, bus).running
        ? ["Trip generator", on("trip-generator")]
        : ["Connect generator", on("connect-generator")];
    const factor = (now) => now.load_factors[bus.row];
    return [
      button(plug, { class: "first" }),
      bus.units.length && button(trip),
      hasLoad(bus) && slider("Load", 3, factor, (value) => on("scale-load", { factor: value })),
      this.#meterAction(bus),
    ].filter(Boolean);
  }

  #meterAction(bus) {
    const injects = hasLoad(bus) || bus.units.length;
    const places = [
      ...(injects ? [{}] : []),
      ...bus.lines.map((row) => {
        const line = this.#now.branches[row];
        return { to: line.bus === bus.number ? line.to : line.bus, circuit: line.circuit };
      }),
    ];
    const meters = [
      ...places.flatMap((place) => (this.grid.isDc ? ["p"] : ["p", "q"]).map((kind) => ({ kind, ...place }))),
      { kind: "v" },
    ].map((meter) => ({ ...meter, bus: bus.number }));
    const select = html(
      "select",
      { "aria-label": "Meter" },
      ...meters.map((m) => html("option", {}, meterName(m))),
    );
    const isSpoiled = (meter, now) =>
      now.spoiled.some((other) => meterName(other) === meterName(meter));
    select.selectedIndex = Math.max(
      meters.findIndex((meter) => isSpoiled(meter, this.#now)),
      0,
    );
    const spoil = button((now) => {
      const meter = meters[select.selectedIndex];
      const [text, factor] = isSpoiled(meter, now) ? ["Mend meter", 1] : ["Spoil meter", SPOILED];
      return [text, { do: "bad-meter", ...meter, factor }];
    });
    select.onchange = () => spoil.show(this.#now);
    return { element: html("div", { class: "row" }, select, spoil.element), show: spoil.show };
  }
}

const hasLoad = (bus) => bus.pd_mw !== 0 || bus.qd_mvar !== 0;

function branchFacts({ row, ends, rate_mva: rate }, now, { isDc }) {
  const line = now.branches[row];
  const ageS = Math.max(...ends.map((bus) => now.buses[bus.row].estimate_age_s));
  if (!line.closed) return [["State", "open"]];
  const [from, to] = line.p_mw >= 0 ? [line.bus, line.to] : [line.to, line.bus];
  const { vm } = now.buses[ends[0].row];
  const known = vm && line.p_mw != null;
  const amperes = known && current(Math.hypot(line.p_mw, line.q_mvar) / vm, line.bus);
  return [
    isOldBelief(now, ends) && ["Old estimate", age(ageS), true],
    line.circuit > 1 && ["Circuit", String(line.circuit)],
    [`P from ${from} to ${to}`, power(line.p_mw && Math.abs(line.p_mw))],
    !isDc && [`Q from ${line.bus} to ${line.to}`, power(line.q_mvar, "var")],
    ["Losses", power(line.losses_mw)],
    amperes && ["Current", rate ? `${amperes} of ${current(rate, line.bus)}` : amperes, line.beyond],
    line.loading != null && ["Loading", percent(line.loading), line.beyond],
  ];
}

function branchActions(branch) {
  const [one, other] = branch.ends;
  const on = (action, more) => ({ do: action, bus: one.number, to: other.number, ...more });
  const line = (now) => {
    const { closed, circuit } = now.branches[branch.row];
    return closed
      ? ["Open line", on("open-line", { circuit })]
      : ["Close line", on("close-line", { circuit })];
  };
  const link = (now) =>
    isLinkCut(now, branch)
      ? ["Restore link", on("restore-link")]
      : ["Cut link", on("cut-link")];
  return [button(line, { class: "first" }), ...(one.owner === other.owner ? [] : [button(link)])];
}
