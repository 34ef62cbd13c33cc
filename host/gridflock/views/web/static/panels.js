// The headline, the four large figures, the standing alarms and the three lists.

import { byId, flag, html, write } from "./dom.js";
import {
  clock,
  counted,
  digits,
  eventText,
  fixed,
  isLate,
  nodeHealth,
  nodeKind,
  power,
  powerUnit,
} from "./words.js";

const SHOWN_ALARMS = 2;
const NEAR_PERCENT = 1;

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
    const tabs = document.querySelectorAll("[data-list]");
    for (const tab of tabs) {
      tab.onclick = () => {
        tabs.forEach((other) => other.setAttribute("aria-selected", other === tab));
        this.#list = tab.dataset.list;
        if (this.#now) this.show(this.#now);
      };
    }
  }

  show(now) {
    this.#now = now;
    const plant = now.summary.basis === "truth" ? "simulated grid" : "figures as the nodes estimate";
    write(byId("subtitle"), [...this.facts.slice(0, 2), plant, ...this.facts.slice(2)].join(" · "));
    write(byId("headline"), headline(now));
    showLosses(now);
    showGap(now);
    showNodes(now);
    showError(now);
    const alarms = now.alarms.slice(0, SHOWN_ALARMS);
    if (now.alarms.length > SHOWN_ALARMS)
      alarms.push(`and ${now.alarms.length - SHOWN_ALARMS} more in the log`);
    renew(
      byId("alarms"),
      alarms.map((text) => html("li", { title: text }, text)),
    );
    const lists = { log: logList, nodes: nodeList, generators: generatorList };
    renew(byId("list"), [lists[this.#list](now)]);
  }
}

/** Unchanged words are left alone, so that a selection lasts and a screen reader keeps quiet. */
function renew(element, children) {
  const text = children.map((child) => child.textContent).join("");
  if (element.textContent !== text) element.replaceChildren(...children);
}

function headline({ nodes, summary }) {
  if (nodes.size === 1) return "One node watches this whole grid";
  const steer = summary.optimizer === "none" ? "" : " and cut its losses";
  return `${nodes.size} nodes watch this grid${steer}, with no central solver`;
}

function figure(id, value, remark, classes = {}) {
  write(byId(id).querySelector("b"), value);
  write(byId(id).querySelector("span"), remark);
  flag(byId(id), { good: false, bad: false, ...classes });
}

function showLosses({ summary, initial_losses_mw: initial }) {
  if (summary.losses_mw == null) return figure("losses", "–", "no estimate");
  if (summary.min_vm == null) return figure("losses", "–", "the grid is dark", { bad: true });
  const change = initial > 0 ? 100 * (summary.losses_mw / initial - 1) : 0;
  const remark =
    Math.abs(change) < 0.05
      ? "as at the start"
      : `${change < 0 ? "▼" : "▲"} ${fixed(Math.abs(change), 1)} % since the start`;
  figure("losses", power(summary.losses_mw, "W", 4), remark);
}

function showGap({ summary, history, solving }) {
  if (summary.min_vm == null || summary.losses_mw == null) return figure("gap", "–", "");
  // While a new optimum is on its way, the last pair of figures stands.
  const known = solving
    ? history.optimum_mw.findLastIndex((value) => value != null)
    : history.t_s.length - 1;
  const best = history.optimum_mw[known];
  if (best == null)
    return figure("gap", "–", solving ? "working it out" : "no dispatch keeps all limits");
  const gap = best > 1e-12 ? 100 * (history.losses_mw[known] / best - 1) : 0;
  const idle = summary.optimizer === "none" && gap > NEAR_PERCENT ? "; dispatch off" : "";
  const remark =
    gap < -0.2 ? "lower only by passing a limit" : `the best is ${power(best, "W", 4)}${idle}`;
  figure("gap", `${fixed(gap, 1)} %`, remark, { good: Math.abs(gap) < NEAR_PERCENT });
}

function showNodes({ nodes, summary }) {
  const all = [...nodes.values()];
  const boards = all.filter((node) => node.up && !node.emulated).length;
  const [down, late] = [nodes.size - summary.nodes_up, all.filter(isLate).length];
  const kinds = boards
    ? `${counted(boards, "board")}, ${summary.nodes_up - boards} emulated`
    : "all emulated";
  const troubles = [down && `${down} unplugged`, late && `${late} behind`].filter(Boolean);
  figure("nodes-up", `${summary.nodes_up} of ${nodes.size}`, troubles.join(", ") || kinds, {
    bad: down,
  });
}

function showError({ summary: { max_vm_error: error, basis } }) {
  if (basis !== "truth") return figure("error", "–", "no truth to compare");
  if (error == null) return figure("error", "–", "no estimate");
  figure("error", `${fixed(100 * error, error < 1e-4 ? 3 : 2)} %`, "off the true voltage");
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

function nodeList({ nodes }) {
  const rows = [...nodes.values()].map((node) => [
    node.up && !isLate(node) ? "" : "bad",
    node.node,
    node.up ? nodeKind(node) : "–",
    nodeHealth(node),
    node.parent ?? (node.behind == null ? "–" : "root"),
  ]);
  return table("nodes", ["Node", "Kind", "Health", "Parent"], rows);
}

function generatorList({ generators }) {
  const [factor, prefix] = powerUnit(Math.max(...generators.map((unit) => Math.abs(unit.p_mw)), 0));
  const scaled = (value) => (value == null ? "–" : digits(value * factor, 4));
  const rows = generators.map((unit) => [
    unit.running ? "" : "bad",
    unit.bus,
    unit.running ? scaled(unit.p_mw) : "off",
    scaled(unit.p_set_mw),
    scaled(unit.q_mvar),
    fixed(unit.vm, 3),
  ]);
  return table(
    "generators",
    ["Bus", `P, ${prefix}W`, `Set, ${prefix}W`, `Q, ${prefix}var`, "V, p.u."],
    rows,
  );
}
