// Asks the server for one view after another. A slow page asks less often, and skips scans.

import { Alarms } from "./alarms.js";
import { Charts } from "./charts.js";
import { Player, Settings } from "./controls.js";
import { Diagram } from "./diagram.js";
import { byId, flag, write } from "./dom.js";
import { showFigures } from "./figures.js";
import { Inspector } from "./inspector.js";
import { showIslands } from "./islands.js";
import { describeGrid, describeView } from "./model.js";
import { Panels } from "./panels.js";
import { adoptBench, clock } from "./words.js";

const LEAST_REST_MS = 100;
const RETRY_MS = 2000;
const SILENT_SCANS = 3; // with no new scan for this long, and SILENT_MS, a run is no longer live
const SILENT_MS = 10_000;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** `kind` is "well", "wary", "bad" or nothing. Unless the view is `current`, nothing is green. */
function showStatus(text, kind = "", current = false) {
  write(byId("status"), text);
  byId("status").className = kind;
  flag(document.body, { unsure: !current });
}

/** Keeps trying, so that a projector's page outlives a broken network. */
async function get(path, onLost = () => {}) {
  for (; ; await sleep(RETRY_MS)) {
    try {
      const response = await fetch(path());
      if (response.ok) return await response.json();
      showStatus(await response.text(), "bad");
    } catch {
      showStatus("Disconnected", "bad");
    }
    onLost();
  }
}

function followTheme(onChange) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const apply = (dark) => {
    document.documentElement.dataset.theme = dark ? "dark" : "light";
    onChange();
  };
  system.onchange = () => apply(system.matches);
  byId("theme").onclick = () => apply(document.documentElement.dataset.theme !== "dark");
  apply(system.matches);
}

class Page {
  #now = null;
  #wake = () => {};
  #scannedMs = 0;

  constructor(opening) {
    const { header, recorded_scans: scans } = opening;
    adoptBench(opening.bench);
    const grid = describeGrid(opening);
    const select = (selection, onRight) => {
      this.diagram.mark(selection);
      this.inspector.open(selection, onRight, !this.player && !this.#now?.ended);
    };
    Object.assign(this, { run: opening.run, scanS: header.scan_s, select });
    this.player = scans && new Player(scans, header.scan_s, () => this.#wake());
    this.diagram = new Diagram(grid, select);
    this.inspector = new Inspector(grid, select);
    const bar = this.player || new Settings(opening);
    const panels = new Panels(grid, header);
    this.parts = [
      panels,
      { show: (now) => showFigures(grid, now) },
      { show: (now) => showIslands(grid, now) },
      new Alarms(() => panels.choose("alarms")),
      bar,
      this.diagram,
      this.inspector,
      new Charts(grid, header.scan_s),
    ];
    write(
      byId("hint"),
      `Click a bus or a line to ${scans ? "see its figures" : "unplug, switch or load it"}`,
    );
  }

  draw() {
    if (this.#now) this.parts.forEach((part) => part.show(this.#now));
  }

  async follow() {
    const { player, diagram } = this;
    if (!player) showStatus("Starting the nodes");
    for (let seen = -1; ;) {
      const woken = new Promise((resolve) => (this.#wake = resolve));
      const path = () => (player ? `api/view?index=${player.index}` : `api/view?seen=${seen}`);
      const view = await get(path, () => {
        diagram.arrows.moving = false;
        seen = -1;
      });
      if (view.run !== this.run) return location.reload();
      const startedMs = performance.now();
      seen = view.revision;
      if (view.scan) this.#take(view);
      if (view.ended) return this.#end();
      await sleep(Math.max(performance.now() - startedMs, LEAST_REST_MS));
      if (player) await (view.unsolved ? Promise.race([woken, sleep(300)]) : woken);
    }
  }

  #take(view) {
    const paused = this.player && !this.player.playing;
    const state = paused ? "Paused" : this.player ? "Replay" : "Live";
    if (view.scan.summary.scan !== this.#now?.summary.scan) this.#scannedMs = performance.now();
    this.#now = describeView(view);
    const { summary, condition, alarms, buses } = this.#now;
    const time = clock(summary.t_s);
    const silent = !this.player && this.#isSilent();
    const kind = condition.harms.length ? "bad" : alarms.length ? "wary" : paused ? "" : "well";
    this.diagram.arrows.moving = !paused && !silent;
    if (silent) showStatus(`No scan since ${time}`, "bad");
    else if (condition.lapse) showStatus(`${state} · ${time} · not in control`, "bad");
    else if (kind === "well" && !buses.some((bus) => bus.vm_estimate != null))
      showStatus(`${state} · ${time} · no estimate yet`);
    else showStatus(`${state} · ${time}`, kind, true);
    this.draw();
  }

  #isSilent() {
    return performance.now() - this.#scannedMs > SILENT_SCANS * 1000 * this.scanS + SILENT_MS;
  }

  #end() {
    showStatus(this.player ? "The replay has ended" : "The run has ended");
    write(byId("hint"), "");
    this.diagram.arrows.moving = false;
    if (this.player) this.player.playing = false;
    this.select();
    byId("warning").close();
    byId("controls")
      .querySelectorAll("input, select, button")
      .forEach((input) => (input.disabled = true));
  }
}

let page;
followTheme(() => page?.draw());
page = new Page(await get(() => "api/opening"));
await page.follow();
