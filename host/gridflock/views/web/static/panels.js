// The headline, and the lists: log, alarms, nodes and generators.

import { byId, flag, html, renew, write } from "./dom.js";
import { setPoint, slackName } from "./model.js";
import {
  busLabel,
  busText,
  capital,
  clock,
  counted,
  digits,
  eventText,
  isLate,
  nameOf,
  nodeHealth,
  nodeKind,
  percent,
  powerUnit,
  voltage,
  voltageSymbol,
} from "./words.js";

export class Panels {
  #list = "log";
  #now = null;

  constructor(grid, header) {
    Object.assign(this, { grid, header });
    document.title = `${grid.name} · gridflock`;
    const facts = [
      grid.name,
      counted(grid.buses.length, "bus", "buses"),
      `${header.runtime} runtime`,
      `a scan every ${header.scan_s} s`,
    ];
    this.facts = facts;
    this.tabs = document.querySelectorAll("[data-list]");
    for (const tab of this.tabs) tab.onclick = () => this.choose(tab.dataset.list);
  }

  choose(list) {
    this.#list = list;
    this.tabs.forEach((tab) => tab.setAttribute("aria-selected", tab.dataset.list === list));
    if (this.#now) this.show(this.#now);
  }

  show(now) {
    this.#now = now;
    const plant = now.summary.basis === "truth" ? "simulated grid" : "figures as the nodes estimate";
    write(byId("subtitle"), [...this.facts.slice(0, 2), plant, ...this.facts.slice(2)].join(" · "));
    write(byId("headline"), headline(now));
    flag(byId("headline"), { bad: now.condition.lapse || now.condition.harms.length });
    const lists = { log: logList, alarms: alarmList, nodes: nodeList, generators: generatorList };
    renew(byId("list"), [lists[this.#list](now, this.grid)]);
  }
}

function headline({ nodes, summary, condition: { lapse, harms } }) {
  if (lapse) return `Not in control: ${lapse}`;
  if (harms.length) return capital(harms.slice(0, 2).join(", and "));
  if (nodes.size === 1) return "One node watches this whole grid";
  const isIdle = summary.optimizer === "none" || !summary.armed;
  const steer = isIdle ? "" : ` and cut its ${summary.objective}`;
  return `${nodes.size} nodes watch this grid${steer}, with no central solver`;
}

function table(kind, headers, rows) {
  const head = headers.length && html("tr", {}, ...headers.map((text) => html("th", {}, text)));
  const body = rows.map(([style, ...cells]) =>
    html("tr", { class: style }, ...cells.map((text) => html("td", {}, String(text)))),
  );
  return html("table", { class: kind }, head, ...body);
}

function logList({ log }) {
  if (!log.length) return html("p", {}, "Events and alarms will appear here.");
  const rows = log.map((line) => [line.level, clock(line.t_s), eventText(line.event) ?? line.text]);
  return table("log", [], rows.reverse());
}

function alarmList({ alarms }) {
  if (!alarms.length) return html("p", {}, "No alarm stands.");
  return table("standing", [], alarms.map((text) => ["alarm", text]));
}

function nodeList({ nodes }) {
  const rows = [...nodes.values()].map((node) => [
    node.up && !isLate(node) ? "" : "bad",
    busText(node.node),
    node.up ? nodeKind(node) : "–",
    nodeHealth(node),
    node.parent ?? (node.behind == null ? "–" : "root"),
  ]);
  return table("nodes", ["Node", "Kind", "Health", "Parent"], rows);
}

function generatorList({ generators }, grid) {
  const role = slackName(grid);
  const [factor, prefix] = powerUnit(Math.max(...generators.map((unit) => Math.abs(unit.p_mw)), 0));
  const scaled = (value) => (value == null ? "–" : digits(value * factor, 4));
  const place = ({ bus, slack, charge }) =>
    charge != null ? `${busLabel(bus)}, ${percent(charge)} full` : slack && nameOf(bus) !== "utility" ? (nameOf(bus) ? `${nameOf(bus)} (${role})` : `${role} ${bus}`) : busLabel(bus);
  const rows = generators.map((unit) => [
    unit.running && !unit.beyond ? "" : "bad",
    place(unit),
    unit.running ? scaled(unit.p_mw) : "off",
    scaled(setPoint(unit)),
    scaled(unit.overload_mw || null),
    ...(grid.isDc ? [] : [scaled(unit.q_mvar)]),
    voltage(unit.vm, unit.bus, 4),
  ]);
  return table(
    "generators",
    ["Bus", `P, ${prefix}W`, "Set", "Overload", ...(grid.isDc ? [] : [`Q, ${prefix}var`]), `V, ${voltageSymbol()}`],
    rows,
  );
}
