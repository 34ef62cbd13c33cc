// The alarms that stand, above the diagram. Each is shown whole, or left to the list of them.

import { byId, html, renew, write } from "./dom.js";

const MOST = 4;
const MOST_CHARACTERS = 300; // about three lines, so that the diagram keeps its room

export class Alarms {
  constructor(onMore) {
    byId("more-alarms").onclick = onMore;
  }

  show({ alarms, optimizer_alarm: own }) {
    const shown = [];
    let room = MOST_CHARACTERS;
    // The page's own comes first, since nothing else on it explains the missing optimum.
    for (const text of new Set([own, ...alarms].filter(Boolean))) {
      if (shown.length === MOST || text.length > room) continue;
      shown.push(text);
      room -= text.length;
    }
    renew(
      byId("alarms"),
      shown.map((text) => html("li", {}, text)),
    );
    const left = new Set(alarms).size - shown.length;
    byId("more-alarms").hidden = !left;
    write(byId("more-alarms"), `▲ ${left} more`);
  }
}
