// Maps the layout's positions to pixels. The wheel, a drag, a pinch and three buttons move it.

import { byId, clamp, flag, remPx } from "./dom.js";

const MOST_STRETCH = 2.4;

export class Camera {
  #zoom = 1;
  #shift = [0, 0];
  #pointers = new Map();
  #travelled = 0;
  #frame = 0;

  constructor(surface, points, onMove) {
    this.surface = surface;
    this.onMove = onMove;
    const spans = [0, 1].map((axis) =>
      points.reduce(
        ([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])],
        [Infinity, -Infinity],
      ),
    );
    this.middle = spans.map(([low, high]) => (low + high) / 2);
    this.extent = spans.map(([low, high]) => high - low);
    this.#listen();
    this.#fit();
    new ResizeObserver(() => this.#moved()).observe(surface.parentElement);
  }

  /** Pixels between close buses. */
  get unit() {
    return Math.min(...this.scale) * this.#zoom;
  }

  project([x, y]) {
    const offset = [x - this.middle[0], this.middle[1] - y];
    if (this.turned) offset.reverse();
    return offset.map(
      (value, axis) =>
        this.centre[axis] + this.#shift[axis] + value * this.scale[axis] * this.#zoom,
    );
  }

  #fit() {
    const { width, height } = this.surface.parentElement.getBoundingClientRect();
    const rem = remPx();
    this.size = [width, height];
    this.centre = [width / 2, height / 2];
    this.turned = height > 1.1 * width && this.extent[0] > this.extent[1];
    const extent = this.turned ? [...this.extent].reverse() : this.extent;
    // A small grid has large labels, which need a wider margin.
    const margin = Math.max(...extent) < 20 ? 1.3 : 0.8;
    const room = [width - 2 * rem, height - rem];
    const scale = room.map((pixels, axis) => Math.max(pixels, 1) / (extent[axis] + margin));
    const most = Math.min(MOST_STRETCH * Math.min(...scale), 14 * rem);
    this.scale = scale.map((value) => Math.min(value, most));
  }

  #moved() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      this.#fit();
      const reach = this.size.map((pixels) => (pixels * (this.#zoom - 1)) / 2);
      this.#shift = this.#shift.map((value, axis) => clamp(value, -reach[axis], reach[axis]));
      flag(this.surface, { zoomed: this.#zoom > 1 });
      this.onMove();
    });
  }

  #magnify(factor, about = this.centre) {
    const most = Math.max((12 * remPx()) / Math.min(...this.scale), 2);
    const zoom = clamp(this.#zoom * factor, 1, most);
    this.#shift = this.#shift.map((value, axis) => {
      const pivot = about[axis] - this.centre[axis];
      return pivot + ((value - pivot) * zoom) / this.#zoom;
    });
    this.#zoom = zoom;
    this.#moved();
  }

  #place(event) {
    const { left, top } = this.surface.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  #drag(event) {
    const before = this.#pointers.get(event.pointerId);
    if (!before) return;
    const after = this.#place(event);
    const apart = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);
    this.#pointers.set(event.pointerId, after);
    this.#travelled += apart(before, after);
    const other = [...this.#pointers.values()].find((point) => point !== after);
    if (other) {
      this.#magnify(apart(after, other) / (apart(before, other) || 1), other);
    } else if (this.#zoom > 1) {
      this.#shift = this.#shift.map((value, axis) => value + after[axis] - before[axis]);
      this.#moved();
    }
  }

  #listen() {
    const { surface } = this;
    byId("zoom-in").onclick = () => this.#magnify(1.6);
    byId("zoom-out").onclick = () => this.#magnify(1 / 1.6);
    byId("zoom-fit").onclick = () => this.#magnify(0);
    surface.addEventListener(
      "wheel",
      (event) => {
        // Where the page itself scrolls, the wheel is the page's.
        if (!event.ctrlKey && document.documentElement.scrollHeight > innerHeight + 1) return;
        event.preventDefault();
        this.#magnify(Math.exp(-clamp(event.deltaY, -100, 100) / 400), this.#place(event));
      },
      { passive: false },
    );
    surface.addEventListener("pointerdown", (event) => {
      this.#pointers.set(event.pointerId, this.#place(event));
      this.#travelled = 0;
    });
    addEventListener("pointermove", (event) => this.#drag(event));
    for (const type of ["pointerup", "pointercancel"]) {
      addEventListener(type, (event) => this.#pointers.delete(event.pointerId));
    }
    // The end of a drag is not a click on whatever lies there.
    surface.addEventListener(
      "click",
      (event) => this.#travelled > 8 && event.stopPropagation(),
      true,
    );
  }
}

/** The point at a share of the way along a quadratic Bézier curve. */
export function along([start, bend, end], share) {
  const weights = [(1 - share) ** 2, 2 * share * (1 - share), share ** 2];
  return [0, 1].map((i) => weights[0] * start[i] + weights[1] * bend[i] + weights[2] * end[i]);
}

export const lengthOf = ([start, , end]) => Math.hypot(end[0] - start[0], end[1] - start[1]);
