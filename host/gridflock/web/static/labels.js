// The words on the diagram: as many as there is room for, each where it covers nothing.

import { along, lengthOf } from "./camera.js";
import { clamp, html, remPx } from "./dom.js";
import { generation, isLinkCut } from "./model.js";
import { digits, fixed, power } from "./words.js";

const MOST_BUSES = 320; // in view; beyond it, only troubles are named
const MOST_TROUBLES = 16;
const DIRECTIONS = [[0, 1], [0, -1], [-1, 0], [1, 0], [-1, 1], [1, 1], [-1, -1], [1, -1]];

export class Labels {
  #places = new Map();
  #signature = "";

  constructor(layer, grid) {
    Object.assign(this, { layer, grid });
  }

  /** `scene` has the pixels of buses and curves. Labels move only when it, or their set, changes. */
  show(now, scene) {
    const labels = [...this.#details(now, scene), ...this.#troubles(now, scene)];
    this.layer.replaceChildren(...labels.map((label) => label.element));
    const sizes = labels.map(({ element }) => [element.offsetWidth, element.offsetHeight]);
    const signature = `${scene.stamp} ${labels.map((label) => label.key)}`;
    if (signature !== this.#signature) this.#places = arrange(labels, sizes, scene);
    this.#signature = signature;
    labels.forEach(({ key, element }, index) => {
      const place = this.#places.get(key);
      if (!place) return element.remove();
      element.style.translate = place.map((at, i) => `${Math.round(at - sizes[index][i] / 2)}px`).join(" ");
    });
  }

  *#details(now, scene) {
    const seen = this.grid.buses.filter((bus) => scene.shows(scene.points[bus.row]));
    const room = scene.unit / remPx();
    if (seen.length > MOST_BUSES || room < 1.9) return;
    const plants = seen.filter((bus) => bus.units.length);
    const roomy = scene.size[0] > 40 * remPx() && (room > 6 || plants.length <= 6);
    for (const bus of plants) {
      const element = generatorLabel(generation(this.grid, now, bus), roomy, plants.length <= 12);
      yield { key: `g${bus.row}`, at: scene.points[bus.row], element, needed: plants.length <= 12 };
    }
    if (room < 4.5 && (room < 2.6 || seen.length > 60)) return;
    for (const bus of seen) {
      const element = readingLabel(now.buses[bus.row], room > 6);
      yield { key: `v${bus.row}`, at: scene.points[bus.row], element };
    }
  }

  #troubles(now, scene) {
    const { buses, branches, seats } = this.grid;
    const found = [];
    for (const bus of buses) {
      const meters = now.excluded.filter((meter) => meter.bus === bus.number);
      const texts = [
        seats.get(bus.owner) === bus && !now.nodes.get(bus.owner).up && "unplugged",
        meters.length && "bad meter",
      ].filter(Boolean);
      if (texts.length) found.push([`b${bus.row}`, scene.points[bus.row], texts.join(", ")]);
    }
    for (const branch of branches) {
      const texts = [
        isOverloaded(now.branches[branch.row]) && "overloaded", isLinkCut(now, branch) && "link cut",
      ].filter(Boolean);
      if (texts.length) found.push([`l${branch.row}`, along(scene.curves[branch.row], 0.5), texts.join(", ")]);
    }
    return found.filter(([, at]) => scene.shows(at)).slice(0, MOST_TROUBLES).map(([key, at, text]) => (
      { key: key + text, at, needed: true, element: html("div", { class: "label trouble" }, text) }
    ));
  }
}

/** The dispatch runs lines right at their limits, which is no trouble. */
export const isOverloaded = (branch) => branch.loading > 1.02;

function generatorLabel(unit, roomy, few) {
  const output = few ? power(unit.p_mw) : digits(unit.p_mw, 2);
  const figure = html("b", {}, unit.running ? output : "off");
  if (!roomy) return html("div", { class: "label generator" }, figure);
  const share = unit.p_max_mw > 0 ? clamp(unit.p_mw / unit.p_max_mw, 0, 1) : 0;
  const setPoint = unit.running && unit.p_set_mw != null ? `set ${power(unit.p_set_mw)}` : "no set-point";
  return html(
    "div", { class: "label generator roomy" }, "Generator", figure, setPoint,
    html("span", { class: "gauge" }, html("i", { style: `width: ${100 * share}%` })),
  );
}

function readingLabel(bus, roomy) {
  const voltage = bus.vm ? fixed(bus.vm, 3) : "dark";
  if (!roomy) return html("div", { class: "label reading" }, voltage);
  const load = bus.load_mw !== 0 && html("b", {}, `load ${power(bus.load_mw)}`);
  return html("div", { class: "label reading roomy" }, load, bus.vm ? `${voltage} p.u.` : voltage);
}

/** Greedy: each label takes its least crowded side, or is left out unless it is `needed`. */
function arrange(labels, sizes, scene) {
  const places = new Map();
  if (!labels.length) return places;
  const taken = obstacles(scene);
  labels.forEach(({ key, at, needed }, index) => {
    const half = sizes[index].map((pixels) => pixels / 2 + 1);
    const near = taken.filter((other) => Math.hypot(other.at[0] - at[0], other.at[1] - at[1]) < 400);
    const options = [1, 1.3].flatMap((reach) => DIRECTIONS.map((direction) => {
      const gap = reach * scene.radius * (direction[0] && direction[1] ? 0.95 : 1.12) + 2;
      const centre = at.map((value, axis) => value + direction[axis] * (gap + half[axis]));
      const outside = centre.some((value, i) => value < half[i] || value > scene.size[i] - half[i]);
      const covered = near.filter((other) => (
        centre.every((value, i) => Math.abs(value - other.at[i]) < half[i] + other.half[i])
      ));
      return { centre, cost: covered.reduce((cost, other) => cost + other.cost, outside ? 500 : 0) };
    }));
    const best = options.reduce((one, other) => (other.cost < one.cost ? other : one));
    if (best.cost >= 1 && !needed) return;
    places.set(key, best.centre);
    taken.push({ at: best.centre, half, cost: 50 });
  });
  return places;
}

function obstacles({ points, curves, links, chips, radius, shows }) {
  const found = points.map((at) => ({ at, half: [0.9 * radius, 0.9 * radius], cost: 100 }));
  for (const at of chips.values()) found.push({ at, half: [0.3 * radius, 0.3 * radius], cost: 20 });
  for (const [group, cost] of [[curves, 1], [links, 0.01]]) {
    for (const curve of group.filter((each) => each.some(shows))) {
      const steps = Math.min(Math.ceil(lengthOf(curve) / 8), 200);
      for (let step = 1; step < steps; step++) {
        found.push({ at: along(curve, step / steps), half: [2, 2], cost });
      }
    }
  }
  return found.filter((other) => shows(other.at));
}
