// The bar under the diagram: a live run's settings, or a recording's player.

import { byId, html, write } from "./dom.js";
import { button, methodChoice, slider } from "./widgets.js";

const SPEEDS = [0.5, 1, 2, 5, 20, 100, 1000, 5000];
const TICK_MS = 100;

function fill(...elements) {
  byId("controls").replaceChildren(...elements);
  byId("controls").hidden = false;
}

export class Settings {
  constructor({ estimators, optimizers, header }) {
    const named = (names) => names.map((name) => [name, name]);
    const commonFactor = ({ load_factors: factors }) =>
      [...factors].sort((a, b) => a - b)[factors.length >> 1];
    this.widgets = [
      slider("All loads", 2, commonFactor, (factor) => ({ do: "scale-load", factor })),
      slider(
        "Frame loss",
        0.9,
        (now) => now.summary.packet_loss,
        (loss) => ({ do: "set-loss", loss }),
      ),
      methodChoice("Estimator", "estimator", named(estimators)),
      methodChoice("Optimizer", "optimizer", named(optimizers)),
      methodChoice("Control", "control", [
        ["p", "P only"],
        ["pq", header.case.is_dc ? "P and V" : "P, Q and V"],
      ]),
      button(() => ["Restart broker", { do: "restart-broker" }]),
      button(() => ["Reset", { do: "reset" }], { title: "Undo every event, as at the run’s start" }),
    ];
  }

  /** The bar comes with the first scan, which has the values and the warnings that it needs. */
  show(now) {
    if (byId("controls").hidden) fill(...this.widgets.map((widget) => widget.element));
    this.widgets.forEach((widget) => widget.show(now));
  }
}

export class Player {
  #place = 0; // in scans, with a fraction

  /** `onMove` is called whenever `index` or `playing` changes. */
  constructor(scans, scanS, onMove) {
    Object.assign(this, { scans, onMove, playing: true });
    this.button = html("button", { onclick: () => this.#toggle(), style: "width: 5.5rem" });
    this.range = html("input", { type: "range", min: 0, max: scans - 1, "aria-label": "Scan" });
    this.range.oninput = () => this.#go(this.range.valueAsNumber);
    this.output = html("b");
    const speeds = SPEEDS.map((value) => html("option", { value }, `${value} ×`));
    const speed = Object.assign(html("select", { "aria-label": "Speed" }, ...speeds), { value: scanS < 60 ? 1 : 1000 });
    fill(
      this.button,
      html("label", { class: "field slider" }, html("span", {}, "Scan", this.output), this.range),
      html("label", { class: "field" }, "Speed", speed),
    );
    setInterval(
      () => this.playing && this.#go(this.#place + (speed.value * TICK_MS) / 1000 / scanS),
      TICK_MS,
    );
    this.show();
  }

  get index() {
    return Math.floor(this.#place);
  }

  show() {
    write(this.button, this.playing ? "Pause" : "Play");
    write(this.output, `${this.index + 1} of ${this.scans}`);
    this.range.value = this.index;
  }

  #toggle() {
    this.playing = !this.playing;
    if (this.playing && this.index === this.scans - 1) this.#place = 0;
    this.show();
    this.onMove();
  }

  #go(place) {
    const before = this.index;
    this.#place = Math.min(place, this.scans - 1);
    if (this.index === this.scans - 1) this.playing = false;
    this.show();
    if (this.index !== before || !this.playing) this.onMove();
  }
}
