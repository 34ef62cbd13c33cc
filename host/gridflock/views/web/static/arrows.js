// Arrowheads that travel with the active power. A canvas moves hundreds of them cheaply.

import { along, lengthOf } from "./camera.js";
import { colour } from "./dom.js";

const FRAME_MS = 33;
const SPEED = 1.6; // arrowheads' own lengths a second
const still = matchMedia("(prefers-reduced-motion: reduce)");

export class Arrows {
  moving = true;
  #flows = [];
  #drawnMs = 0;

  constructor(canvas) {
    this.canvas = canvas;
    const tick = (nowMs) => {
      if (this.moving && !still.matches && nowMs - this.#drawnMs >= FRAME_MS - 2) this.#draw(nowMs);
      requestAnimationFrame(tick);
    };
    requestAnimationFrame(tick);
  }

  /** Each flow has a `curve` in its own direction and a `size`. `gap` is kept clear at the ends. */
  show(flows, gap, [width, height]) {
    const ratio = devicePixelRatio;
    Object.assign(this.canvas, { width: width * ratio, height: height * ratio });
    this.pen = this.canvas.getContext("2d");
    this.pen.scale(ratio, ratio);
    this.pen.fillStyle = colour("ink");
    Object.assign(this, { gap, width, height });
    this.#flows = flows;
    this.#draw(this.#drawnMs);
  }

  #draw(nowMs) {
    this.#drawnMs = nowMs;
    this.pen?.clearRect(0, 0, this.width, this.height);
    const spacing = Math.max(2.2 * this.gap, 22);
    const advance = (nowMs / 1000) * SPEED * Math.max(this.gap / 2, 8);
    const phase = still.matches ? spacing / 2 : advance % spacing;
    for (const { curve, size } of this.#flows) {
      const length = lengthOf(curve);
      const free = length - 2 * this.gap;
      // A short line always has one arrow on it.
      const first = free < spacing ? (phase / spacing) * free : phase;
      for (let travelled = first; travelled < free; travelled += spacing) {
        this.pen.globalAlpha = 0.85 * Math.min(Math.min(travelled, free - travelled) / size, 1);
        this.#head(curve, (this.gap + travelled) / length, size);
      }
    }
  }

  #head(curve, share, size) {
    const [[x, y], ahead] = [along(curve, share), along(curve, share + 0.01)];
    const angle = Math.atan2(ahead[1] - y, ahead[0] - x);
    this.pen.beginPath();
    for (const [turn, reach] of [
      [0, 1],
      [2.3, 1],
      [Math.PI, 0.3],
      [-2.3, 1],
    ]) {
      this.pen.lineTo(
        x + size * reach * Math.cos(angle + turn),
        y + size * reach * Math.sin(angle + turn),
      );
    }
    this.pen.fill();
  }
}
