// Above the diagram: each island's frequency where there are several, and breakers that wait.

import { byId, html, renew, svg } from "./dom.js";
import { isOffNominal } from "./model.js";
import { busText, hertz, signed, voltageUnit } from "./words.js";

const MOST_ISLANDS = 6;

export function showIslands(grid, { islands, synchroscopes }) {
  const several = islands.length > 1 ? islands : [];
  const left = several.length - MOST_ISLANDS;
  renew(
    byId("islands"),
    [
      ...synchroscopes.map(synchroscope),
      ...several.slice(0, MOST_ISLANDS).map((island) => islandItem(grid, island)),
      left > 0 && html("li", {}, `and ${left} more`),
    ].filter(Boolean),
  );
}

function islandItem(grid, island) {
  const name = island.has_utility ? "Utility" : `Island of bus ${busText(island.bus)}`;
  const figure = html("b", isOffNominal(grid, island) ? { class: "bad" } : {}, hertz(island.frequency_hz));
  return html("li", {}, `${name}: `, figure);
}

/** The needle stands upright when the island is in phase with the utility. */
function synchroscope({ bus, slip_hz: slip, vm_difference: vm, angle_deg: angle }) {
  const [factor, symbol, decimals] = voltageUnit(bus);
  const dial = svg(
    "svg",
    { viewBox: "-10 -10 20 20", "aria-hidden": true },
    svg("circle", { r: 9 }),
    svg("path", { d: "M0-9v3" }),
    svg("path", { class: "needle", d: angle == null ? "" : "M0 0V-8", transform: `rotate(${angle ?? 0})` }),
  );
  const figure = (name, text) => html("span", {}, ` ${name} `, html("b", {}, text));
  return html(
    "li",
    { class: "synchroscope" },
    dial,
    `Breaker at bus ${busText(bus)} waits:`,
    figure("slip", `${signed(slip, 3)} Hz`),
    figure("voltage", `${signed(vm && vm * factor, Math.max(decimals - 1, 0))} ${symbol}`),
    figure("angle", `${signed(angle, 1)}°`),
  );
}
