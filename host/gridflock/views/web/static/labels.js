// The words on the diagram: as many as there is room for, each where it covers nothing.

import { along, lengthOf } from "./camera.js";
import { clamp, html, remPx } from "./dom.js";
import { generation, isLinkCut, showsPrices, slackName, sum } from "./model.js";
import {
  absence,
  age,
  capital,
  digits,
  nameOf,
  percent,
  power,
  powerUnit,
  price,
  priceUnit,
  voltage,
  voltageSymbol,
} from "./words.js";

const MOST_BUSES = 320; // in view; beyond it, only troubles are named
const MOST_NAMES = 16; // in view; beyond it, a name gives way like any other label
const MOST_TROUBLES = 16;
// Where a label may go, best first: a direction, and a distance in radii of the bus.
const SPOTS = [
  ...[1.12, 1.4, 1.7].flatMap((reach) =>
    [
      [0, 1],
      [0, -1],
      [-1, 0],
      [1, 0],
    ].map((way) => [way, reach]),
  ),
  ...[
    [-1, 1],
    [1, 1],
    [-1, -1],
    [1, -1],
  ].map((way) => [way, 0.92]),
];

export class Labels {
  #places = new Map();
  #signature = "";

  constructor(layer, grid) {
    Object.assign(this, { layer, grid });
  }

  /** `scene` has the pixels of buses and curves. Labels move only when it, or their sizes, change. */
  show(now, scene) {
    const details = [...this.#details(now, scene)];
    const told = new Set(details.map((label) => label.tellsOverloadOf));
    const labels = [...details, ...this.#troubles(now, scene, told)];
    labels.sort((one, other) => !one.needed - !other.needed);
    this.layer.replaceChildren(...labels.map((label) => label.element));
    const sizes = labels.map(({ element }) => [element.offsetWidth, element.offsetHeight]);
    const signature = [
      scene.stamp,
      labels.map((label) => label.key),
      sizes.flat().map((pixels) => Math.ceil(pixels / 16)),
    ].join();
    if (signature !== this.#signature && labels.length) {
      this.#places = arrange(labels, sizes, obstacles(now, scene), scene);
    }
    this.#signature = signature;
    labels.forEach(({ key, element }, index) => {
      const place = this.#places.get(key);
      if (!place) return element.remove();
      const size = sizes[index]; // which may have grown a little since it was placed
      element.style.translate = place
        .map((at, i) => `${Math.floor(clamp(at - size[i] / 2, 0, scene.size[i] - size[i]))}px`)
        .join(" ");
    });
  }

  *#details(now, scene) {
    const seen = this.grid.buses.filter((bus) => scene.shows(scene.points[bus.row]));
    const room = scene.unit / remPx();
    if (seen.length > MOST_BUSES || (room < 1.9 && seen.length > 40)) return;
    const plants = seen.filter((bus) => bus.units.length);
    const few = plants.length <= 12;
    const roomy = room > (seen.some((bus) => nameOf(bus.number)) ? 9 : 6); // names take a line
    const detail = (roomy && "roomy") || ((few || room > 4.5) && "brief") || "terse";
    for (const bus of plants) {
      const unit = generation(this.grid, now, bus);
      const isUtility = bus.number === this.grid.droop?.utility;
      const steered = !isUtility && (now.summary.optimizer !== "none" || unit.vm_held != null);
      const isNamedSo = isUtility && few && nameOf(bus.number).toLowerCase() === "utility";
      const role = (unit.slack || isUtility) && !isNamedSo && capital(slackName(this.grid));
      const element = generatorLabel(unit, detail, steered, role);
      if (few) element.prepend(nameLabel(bus.number));
      const at = scene.points[bus.row];
      const [flip, tellsOverloadOf] = [at[1] < 0.45 * scene.size[1], few && bus];
      yield { key: `g${bus.row}`, at, element, needed: few, flip, tellsOverloadOf };
    }
    const crowded = room < 4.5 && (room < 2.6 || seen.length > 60);
    for (const bus of seen) {
      const name = !(few && bus.units.length) && nameLabel(bus.number); // or its tag has it
      const needed = seen.length <= MOST_NAMES && Boolean(name);
      if (crowded && !needed) continue;
      const element = readingLabel(now.buses[bus.row], name, roomy, bus.pd_mw !== 0, showsPrices(now));
      yield { key: `v${bus.row}`, at: scene.points[bus.row], element, needed };
    }
  }

  #troubles(now, scene, told) {
    const { buses, branches, seats } = this.grid;
    const found = [];
    for (const bus of buses) {
      const node = now.nodes.get(bus.owner);
      const { overload_mw: overload } = generation(this.grid, now, bus);
      if (overload > 0 && !told.has(bus))
        found.unshift([`o${bus.row}`, scene.points[bus.row], `${power(overload)} overload`]);
      const meters = now.excluded.filter((meter) => meter.bus === bus.number);
      const texts = [
        seats.get(bus.owner) === bus && !node.up && absence(node),
        meters.length && "bad meter",
      ].filter(Boolean);
      if (texts.length) found.push([`b${bus.row}`, scene.points[bus.row], texts.join(", ")]);
    }
    for (const branch of branches) {
      const texts = [
        now.branches[branch.row].beyond && "overloaded",
        isLinkCut(now, branch) && "link cut",
      ].filter(Boolean);
      if (texts.length)
        found.push([`l${branch.row}`, along(scene.curves[branch.row], 0.5), texts.join(", ")]);
    }
    return found
      .filter(([, at]) => scene.shows(at))
      .slice(0, MOST_TROUBLES)
      .map(([key, at, text]) => ({
        key,
        at,
        needed: true,
        element: html("div", { class: "label trouble" }, text),
      }));
  }
}

const nameLabel = (bus) => nameOf(bus) && html("strong", {}, nameOf(bus));

function generatorLabel(unit, detail, steered, role) {
  const figure = (text) => html("b", {}, unit.running ? text : "off");
  const classes = `label generator ${detail}${unit.beyond ? " beyond" : ""}`;
  const label = (...parts) => html("div", { class: classes }, ...parts);
  if (detail === "terse") {
    const value = unit.p_mw && unit.p_mw * powerUnit(0)[0]; // in the unit that the legend gives
    return label(figure(digits(value, 2).replace(/^0\.0$/, "0")));
  }
  const remark =
    unit.overload_mw > 0
      ? html("em", {}, `${power(unit.overload_mw)} over`)
      : unit.curtailed_mw > 0
        ? `${power(unit.curtailed_mw)} curtailed`
        : steered && `set ${power(unit.running ? unit.p_set_mw : null)}`;
  const battery = unit.charges.length && `Battery ${unit.charges.map(percent).join(", ")}`;
  const title = [role, battery].filter(Boolean).join(", ");
  if (detail === "brief") return label(title, figure(power(unit.p_mw)), remark);
  const used = unit.p_max_mw > 0 ? clamp(unit.p_mw / unit.p_max_mw, 0, 1) : 0;
  const share = unit.charges[0] ?? used;
  const gauge = html("span", { class: "gauge" }, html("i", { style: `width: ${100 * share}%` }));
  return label(title || (!unit.slack && "Generator"), figure(power(unit.p_mw)), remark, gauge);
}

/** An estimate puts a little noise at a bus that the case gives no load, and that is not shown. */
function readingLabel(bus, name, roomy, loaded, priced) {
  const figure = bus.vm === 0 ? "dark" : voltage(bus.vm, bus.bus, 4);
  const warning = (text) => html("em", {}, text);
  const shed = bus.unserved_mw > 0 && warning(`${power(bus.unserved_mw)} unserved`);
  const old = bus.old && warning(`estimate ${age(bus.estimate_age_s)}`);
  const unit = roomy ? ` ${priceUnit()[1]}` : "";
  const tag = priced && bus.vm !== 0 && html("span", { class: "price" }, price(bus.price_per_mwh) + unit);
  if (!roomy) return html("div", { class: "label reading" }, name, tag || figure);
  const load = loaded && bus.load_mw !== 0 && html("b", {}, `load ${power(bus.load_mw)}`);
  const reading = bus.vm ? `${figure} ${voltageSymbol()}` : figure;
  return html("div", { class: "label reading roomy" }, name, tag, load, shed, reading, old);
}

/** Greedy: each label takes its least crowded spot, or is left out unless it is `needed`. */
function arrange(labels, sizes, taken, scene) {
  const places = new Map();
  const apart = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);
  labels.forEach(({ key, at, needed, flip }, index) => {
    const half = sizes[index].map((pixels) => pixels / 2 + 1);
    const near = taken.filter((other) => apart(other.at, at) < 4 * (half[0] + scene.radius) + 50);
    const options = SPOTS.map(([[across, down], reach]) => {
      const way = [across, flip ? -down : down]; // a flipped label tries above before below
      const centre = at.map(
        (value, axis) => value + way[axis] * (reach * scene.radius + 2 + half[axis]),
      );
      const inward = flip && way[1] > 0 ? 0.1 : 0;
      const outside = centre.some((value, i) => value < half[i] || value > scene.size[i] - half[i]);
      // Nearer to another bus, it would be read as that one's.
      const strays = near.some(
        (other) => other.isBus && apart(other.at, centre) < apart(at, centre) - 0.1,
      );
      const covered = near.filter((other) =>
        centre.every((value, i) => Math.abs(value - other.at[i]) < half[i] + other.half[i]),
      );
      return {
        centre,
        cost: sum(covered.map((other) => other.cost)) + 500 * outside + 30 * strays + inward,
      };
    });
    const best = options.reduce((one, other) => (other.cost < one.cost ? other : one));
    if (best.cost >= 1 && !needed) return;
    const centre = best.centre.map((value, i) => clamp(value, half[i], scene.size[i] - half[i]));
    places.set(key, centre);
    taken.push({ at: centre, half, cost: 50 });
  });
  return places;
}

function obstacles(now, { points, curves, links, chips, radius, shows }) {
  const square = (share) => [share * radius, share * radius];
  const found = points.map((at) => ({ at, half: square(0.9), cost: 100, isBus: true }));
  for (const at of chips.values()) found.push({ at, half: square(0.35), cost: 20 });
  const costOf = (row) => (now.branches[row]?.closed ? 1 : 0.001); // dotted lines may be covered
  [...curves, ...links].forEach((curve, row) => {
    const steps = curve.some(shows) ? Math.min(Math.ceil(lengthOf(curve) / 8), 200) : 0;
    for (let step = 1; step < steps; step++) {
      found.push({ at: along(curve, step / steps), half: [2, 2], cost: costOf(row) });
    }
  });
  return found.filter((other) => shows(other.at));
}
