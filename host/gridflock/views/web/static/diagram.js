// The one-line diagram: buses coloured by voltage or price, lines as thick as their flow, and the nodes.

import { Arrows } from "./arrows.js";
import { along, Camera, lengthOf } from "./camera.js";
import { byId, clamp, flag, remPx, set, svg, write } from "./dom.js";
import { Labels } from "./labels.js";
import { byCost, isOldBelief, showsPrices, slackName } from "./model.js";
import { busText, isLate, lineText, powerUnit, price, priceUnit, voltage, voltageUnit } from "./words.js";

// Low to high. Orange and blue stay apart for every common kind of colour blindness.
const RAMP = [
  [217, 116, 13],
  [248, 196, 113],
  [238, 240, 240],
  [140, 196, 232],
  [42, 133, 200],
];
const VOLTAGE_SPANS = [0.01, 0.02, 0.04, 0.06, 0.08, 0.1, 0.12];
const LEAST_PRICE_SPAN = 0.02; // of the price, so that equal prices get one colour
const AREA_COLOURS = ["#0072b2", "#e69f00", "#f0e442", "#cc79a7", "#56b4e9", "#d55e00", "#8a94a3"];
const TREE_UP_TO = 40; // nodes; a larger tree is drawn only when asked for

const pathOf = ([start, bend, end]) => `M${start}Q${bend} ${end}`;

function makeChip() {
  const pins = svg("path", { d: "M-2-7V7M2-7V7M-7-2H7M-7 2H7" });
  const body = svg("rect", { x: -4.8, y: -4.8, width: 9.6, height: 9.6, rx: 1.8 });
  return svg("g", { class: "node" }, pins, body, svg("text"));
}

function rampColour(share) {
  const place = (clamp(share, -1, 1) + 1) * 2;
  const step = Math.min(Math.floor(place), 3);
  const [low, high] = RAMP.slice(step, step + 2);
  return `rgb(${low.map((value, i) => Math.round(value + (high[i] - value) * (place - step)))})`;
}

export class Diagram {
  #now = null;
  #span = VOLTAGE_SPANS[0];
  #shade = null;
  #largestFlow = 1e-12;
  #stamp = 0;

  /** `onSelect` gets `{bus}` or `{branch}` and whether it lies on the right, or else nothing. */
  constructor(grid, onSelect) {
    Object.assign(this, { grid, onSelect });
    this.surface = set(byId("diagram"), { onclick: () => onSelect() });
    this.branches = grid.branches.map((branch) => this.#makeBranch(branch));
    this.buses = grid.buses.map((bus) => this.#makeBus(bus));
    [this.areas, this.tree] = [svg("g"), svg("g")];
    const layer = (parts) => svg("g", {}, ...parts.map((part) => part.group));
    this.surface.append(this.areas, layer(this.branches), this.tree, layer(this.buses));
    this.arrows = new Arrows(byId("arrows"));
    this.labels = new Labels(byId("labels"), grid);
    const middles = grid.branches.map(({ ends, bend }) =>
      along([ends[0].at, bend, ends[1].at], 0.5),
    );
    const points = [...grid.buses.map((bus) => bus.at), ...middles];
    this.camera = new Camera(this.surface, points, () => this.#place());
    for (const key of document.querySelectorAll("svg.chip")) key.append(makeChip());
    byId("show-tree").checked = grid.seats.size <= TREE_UP_TO;
    byId("show-tree").onchange = () => this.#place();
    byId("show-prices").onchange = () => this.#place();
    write(byId("slack-key").lastChild, slackName(grid));
    write(byId("tag-unit"), `${powerUnit(0)[1]}W`);
    byId("ramp").style.background =
      `linear-gradient(90deg, ${RAMP.map((c) => `rgb(${c})`)})`;
    this.#place();
  }

  show(now) {
    this.#now = now;
    const { min_vm: lowest, max_vm: highest } = now.summary;
    const farthest = Math.max(1 - (lowest ?? 1), (highest ?? 1) - 1, this.#span) - 1e-6;
    this.#span = VOLTAGE_SPANS.find((span) => span >= farthest) ?? VOLTAGE_SPANS.at(-1);
    this.#showScale();
    const hasSlack = this.grid.droop?.utility != null || now.generators.some((unit) => unit.slack);
    byId("slack-key").hidden = Boolean(this.grid.droop) && !hasSlack;
    byId("old-key").hidden = !now.condition.old_buses.length;
    this.grid.buses.forEach((bus) => this.#showBus(bus));
    this.#showFlows();
    this.#showTree();
    this.labels.show(now, this.scene);
  }

  /** Sets `#shade`, which gives a bus's place on the ramp from -1 to 1, or null if it has none. */
  #showScale() {
    const { min_price_per_mwh: least, max_price_per_mwh: most } = this.#now.summary;
    const middle = (least + most) / 2;
    const reach = Math.max((most - least) / 2, LEAST_PRICE_SPAN * Math.abs(middle), 1e-9);
    const priced = showsPrices(this.#now);
    const ends = [-1, 1].map((side) =>
      priced ? price(least == null ? null : middle + side * reach) : voltage(1 + side * this.#span, null, 3),
    );
    const texts = priced ? ["Price", ...ends, priceUnit()[1]] : ["Voltage", ...ends, voltageUnit()[1]];
    ["ramp-name", "low", "high", "ramp-unit"].forEach((id, at) => write(byId(id), texts[at]));
    byId("price-key").hidden = !byCost(this.#now);
    this.#shade = ({ vm, price_per_mwh: own }) =>
      !vm || (priced && own == null) ? null : priced ? (own - middle) / reach : (vm - 1) / this.#span;
  }

  mark(selection) {
    this.surface.querySelector(".selected")?.classList.remove("selected");
    if (selection?.bus) this.buses[selection.bus.row].group.classList.add("selected");
    if (selection?.branch) this.branches[selection.branch.row].group.classList.add("selected");
  }

  #clickable(kind, name, selection, bus, ...children) {
    const choose = (event) => {
      event.stopPropagation();
      event.preventDefault(); // or Enter would go on to press the button that gets the focus
      this.onSelect(selection, this.scene.points[bus.row][0] > this.scene.size[0] / 2);
    };
    const onkeydown = (event) => ["Enter", " "].includes(event.key) && choose(event);
    const keys = { class: kind, role: "button", tabindex: 0, "aria-label": name };
    return svg("g", { ...keys, onclick: choose, onkeydown }, ...children);
  }

  #makeBranch(branch) {
    const [reach, wire] = ["reach", "wire"].map((name) => svg("path", { class: name }));
    const name = `Line ${lineText(...branch.ends.map((bus) => bus.number))}`;
    return {
      reach,
      wire,
      group: this.#clickable("branch", name, { branch }, branch.ends[0], reach, wire),
    };
  }

  #makeBus(bus) {
    const parts = {
      reach: svg("circle", { class: "reach" }),
      ...(bus.units.length && { frame: svg("rect", { class: "frame" }) }),
      body: svg("rect", { class: "body", fill: "var(--raised)" }),
      hatch: svg("rect", { class: "hatch" }),
      number: svg("text", { fill: "var(--ink)" }, String(bus.number)),
    };
    if (this.grid.seats.get(bus.owner) === bus) {
      parts.chip = makeChip();
    }
    const group = this.#clickable(
      "bus",
      `Bus ${busText(bus.number)}`,
      { bus },
      bus,
      ...Object.values(parts),
    );
    return { ...parts, group };
  }

  /** Symbols keep a size that can be read, so zooming in makes room for more labels. */
  #place() {
    const { camera, grid } = this;
    const { unit, size } = camera;
    const radius = clamp(0.3 * unit, 2, 1.9 * remPx());
    const points = grid.buses.map((bus) => camera.project(bus.at));
    const curves = grid.branches.map(({ ends, bend }) => [
      points[ends[0].row],
      camera.project(bend),
      points[ends[1].row],
    ]);
    const corner = [0.9 * radius, -0.9 * radius];
    const chips = new Map(
      [...grid.seats].map(([node, bus]) => [
        node,
        points[bus.row].map((value, axis) => value + corner[axis]),
      ]),
    );
    const shows = (at) => at.every((value, axis) => value >= 0 && value <= size[axis]);
    this.scene = {
      unit,
      size,
      radius,
      points,
      curves,
      chips,
      shows,
      links: [],
      stamp: ++this.#stamp,
    };
    this.surface.style.setProperty("--radius", `${radius}px`);
    grid.buses.forEach((bus) => this.#placeBus(bus, corner));
    this.branches.forEach(({ reach, wire }, row) => {
      for (const path of [reach, wire]) set(path, { d: pathOf(curves[row]) });
    });
    this.#placeAreas();
    if (this.#now) this.show(this.#now);
  }

  #placeBus(bus, corner) {
    const { group, reach, frame, body, hatch, number, chip } = this.buses[bus.row];
    const { radius, unit, points } = this.scene;
    const fontPx = radius * Math.min(1, 2.9 / String(bus.number).length);
    set(group, { transform: `translate(${points[bus.row]})` });
    set(reach, { r: Math.max(radius, Math.min(unit / 2, 22)) });
    const side = 2 * radius;
    const rx = radius * (bus.units.length ? 0.22 : 1);
    for (const shape of [body, hatch])
      set(shape, { x: -radius, y: -radius, width: side, height: side, rx });
    const outer = radius + Math.max(radius / 5, 2.5);
    if (frame)
      set(frame, { x: -outer, y: -outer, width: 2 * outer, height: 2 * outer, rx: 0.3 * outer });
    set(number, { "font-size": fontPx, display: fontPx < 6.5 ? "none" : "inline" });
    const scale = Math.max(radius / 18, Math.min(radius / 13, 1));
    if (chip) set(chip, { transform: `translate(${corner}) scale(${scale})` });
  }

  #placeAreas() {
    const { grid, scene } = this;
    const shared = [...grid.areas].filter(([, members]) => members.length > 1);
    this.areas.replaceChildren(
      ...shared.map(([node, members], index) => {
        const lines = grid.branches.filter(({ ends }) => ends.every((bus) => bus.owner === node));
        const d =
          lines.map(({ row }) => pathOf(scene.curves[row])).join("") +
          members.map(({ row }) => `M${scene.points[row]}h0`).join("");
        const stroke = AREA_COLOURS[index % AREA_COLOURS.length];
        return svg("path", { class: "area", d, stroke, "stroke-width": 3.4 * scene.radius });
      }),
    );
  }

  #showBus(bus) {
    const { group, body, number, chip } = this.buses[bus.row];
    const { vm, old, beyond } = this.#now.buses[bus.row];
    const node = this.#now.nodes.get(bus.owner);
    const slack = bus.units.some((row) => this.#now.generators[row].slack);
    flag(group, { down: !node.up, beyond, old, slack });
    const blank = vm === 0 ? "#2b3340" : "#9aa5b4"; // dark, or else not known
    const shade = this.#shade(this.#now.buses[bus.row]);
    set(body, { fill: shade == null ? blank : rampColour(shade) });
    set(number, { fill: vm === 0 ? "#c5cedb" : "#0b1018" });
    if (!chip) return;
    flag(chip, { down: !node.up, late: isLate(node), board: !node.emulated });
    const isRoot = node.parent == null && node.behind != null;
    const gone = !node.up && (node.starting ? "…" : node.unplugged === false ? "?" : "✕");
    write(chip.lastChild, gone || (isLate(node) && "!") || (isRoot && "★") || "");
  }

  #showFlows() {
    const { radius, curves, size, shows } = this.scene;
    const flows = [];
    for (const { p_mw } of this.#now.branches)
      this.#largestFlow = Math.max(this.#largestFlow, Math.abs(p_mw));
    this.#now.branches.forEach((branch, row) => {
      const weight = Math.sqrt(Math.abs(branch.p_mw) / this.#largestFlow);
      const width = branch.closed
        ? Math.max(radius * (0.08 + 0.36 * weight), 0.8)
        : Math.min(radius / 5, 2);
      flag(this.branches[row].group, { open: !branch.closed, overloaded: branch.beyond });
      set(this.branches[row].wire, { "stroke-width": width.toFixed(1) });
      const known = !isOldBelief(this.#now, this.grid.branches[row].ends);
      if (known && weight > 0.02 && radius > 4 && curves[row].some(shows)) {
        const curve = branch.p_mw > 0 ? curves[row] : [...curves[row]].reverse();
        flows.push({ curve, size: Math.max(radius * (0.22 + 0.14 * weight), 3) });
      }
    });
    this.arrows.show(flows, 1.15 * radius, size);
  }

  #showTree() {
    const { chips, radius } = this.scene;
    const linked = [...this.#now.nodes.values()].filter(
      (node) => node.up && this.#now.nodes.get(node.parent)?.up && byId("show-tree").checked,
    );
    this.scene.links = linked.map(({ node, parent }) => {
      const [start, end] = [chips.get(node), chips.get(parent)];
      const length = lengthOf([start, null, end]) || 1;
      const across = [(end[1] - start[1]) / length, (start[0] - end[0]) / length];
      // It bows away from the line below it, towards the corner where the nodes sit.
      const bow = Math.min(length / 4, 1.2 * radius) * (across[0] > across[1] ? 1 : -1);
      return [start, start.map((value, i) => (value + end[i]) / 2 + bow * across[i]), end];
    });
    this.tree.replaceChildren(
      svg("path", { class: "link", d: this.scene.links.map(pathOf).join("") }),
    );
  }
}
