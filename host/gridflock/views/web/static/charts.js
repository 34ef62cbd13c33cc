// The three charts. Plotly reads markup in its texts, so a user's name goes through `literal`.

import { byId, clamp, colour, remPx, write } from "./dom.js";
import { counted, digits, nameOf, powerUnit, voltageSymbol, voltageUnit } from "./words.js";

const Z_95 = 1.96;
const ERROR_STEPS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50]; // so that the axis keeps still
const SPANS = [20, 40, 80, 120]; // of the time axis, in scans
const SHORTEST_NAME = 4; // characters; with less room, the axis keeps to numbers

export class Charts {
  #now = null;

  constructor(scanS) {
    this.scanS = scanS;
    const redraw = () => this.#now && this.show(this.#now);
    byId("plotly").addEventListener("load", redraw);
    new ResizeObserver(redraw).observe(byId("side"));
  }

  show(now) {
    this.#now = now;
    if (!window.Plotly) return;
    // Time counts back from now, so that its labels stand still. Plotly keeps the measure of
    // each label at each place where it was ever drawn, and a sliding axis fills that store.
    const times = now.history.t_s.map((at) => at - now.summary.t_s);
    const history = { ...now.history, t_s: times };
    const scans = SPANS.find((span) => span >= times.length) ?? times.length;
    const time = {
      range: [-scans * this.scanS, 0],
      ticksuffix: " s",
      labelalias: { "0 s": "now" },
      showgrid: false,
    };
    drawLosses(history, time, this.scanS);
    drawVoltages(now.buses, now.summary.basis === "truth");
    drawTraffic(history, now.summary, time);
  }
}

const axisStyle = () => ({
  fixedrange: true,
  zeroline: false,
  gridcolor: colour("rule"),
  exponentformat: "none",
  showspikes: false,
});

function draw(id, traces, x, y, more = {}) {
  const [element, rem] = [byId(id), remPx()];
  const layout = {
    width: Math.max(element.clientWidth, 10),
    height: Math.max(element.clientHeight, 10),
    margin: { l: 3.4 * rem, r: rem, t: 0.5 * rem, b: 1.6 * rem, pad: 3 },
    font: { family: getComputedStyle(element).fontFamily, size: 0.82 * rem, color: colour("soft") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: {
      bgcolor: colour("card"),
      bordercolor: colour("rule"),
      font: { color: colour("ink") },
    },
    xaxis: { ...axisStyle(), nticks: 7, tickangle: 0, ...x },
    yaxis: { ...axisStyle(), nticks: 5, ...y },
    ...more,
  };
  window.Plotly.react(element, traces, layout, { displayModeBar: false });
}

/** A band behind each stretch of scans whose losses are no saving, or not the nodes' doing. */
function troubleBands({ t_s: times, harmed, lapsed }, scanS) {
  const bands = [];
  const troubled = (index) => harmed[index] || lapsed[index];
  const look = { type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 } };
  times.forEach((at, index) => {
    if (!troubled(index)) return;
    if (!troubled(index - 1))
      bands.push({ ...look, x0: at - scanS / 2, fillcolor: `${colour("bad")}28` });
    bands.at(-1).x1 = at + scanS / 2;
  });
  return bands;
}

function drawLosses(history, time, scanS) {
  const highest = Math.max(...history.losses_mw);
  const [factor, prefix] = powerUnit(highest);
  const line = (name, values, style) => ({
    name,
    x: history.t_s,
    y: values.map((value) => value && value * factor),
    mode: "lines",
    line: style,
  });
  const traces = [
    line("actual", history.losses_mw, { color: colour("accent"), width: 0.22 * remPx() }),
    line("best possible", history.optimum_mw, {
      color: colour("ink"),
      width: 1.5,
      dash: "dash",
      shape: "hv",
    }),
  ];
  const shapes = history.t_s
    .filter((_, index) => history.acted[index])
    .map((at) => ({
      type: "line",
      x0: at,
      x1: at,
      yref: "paper",
      y0: 0,
      y1: 1,
      layer: "below",
      line: { color: colour("wire"), width: 1, dash: "dot" },
    }));
  const bands = troubleBands(history, scanS);
  shapes.push(...bands);
  byId("band-key").hidden = !bands.length;
  // The axis spans at least a tenth of the losses, so that noise looks as small as it is.
  const values = traces.flatMap((trace) => trace.y).filter((value) => value != null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const pad = Math.max(0.12 * (high - low), 0.05 * high) || 1;
  write(byId("losses-unit"), `${prefix}W`);
  draw("losses-chart", traces, time, { range: [Math.max(low - pad, 0), high + pad] }, { shapes });
}

const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

/** Names in place of the buses' numbers, cut to the room that each tick has. */
function tickNames(buses) {
  const pixels = (byId("voltage-chart").clientWidth - 4.4 * remPx()) / buses.length;
  const room = Math.floor(pixels / (0.5 * remPx()));
  const cut = (letters) => (letters.length > room ? [...letters.slice(0, room - 1), "…"] : letters);
  const named = room < SHORTEST_NAME ? [] : buses.filter(({ bus }) => nameOf(bus));
  return Object.fromEntries(named.map(({ bus }) => [bus, literal(cut([...nameOf(bus)]).join(""))]));
}

/** The intervals are too narrow to see on the profile, so a strip below it magnifies them. */
function drawVoltages(buses, hasTruth) {
  byId("truth-key").hidden = !hasTruth;
  write(byId("voltage-unit"), voltageSymbol());
  const scaled = (vm, { bus }) => vm && vm * voltageUnit(bus)[0];
  const x = buses.map((bus) => String(bus.bus));
  const size = clamp(byId("voltage-chart").clientWidth / buses.length / 1.6, 3, remPx());
  const marker = { color: colour("accent"), size: Math.max(0.5 * size, 3.5) };
  const series = (name, read, more) => ({
    name,
    x,
    y: buses.map(read),
    mode: "markers",
    marker,
    ...more,
  });
  const bad = colour("bad");
  const aged = {
    ...marker,
    symbol: buses.map((bus) => (bus.old ? "circle-open" : "circle")),
    color: buses.map((bus) => (bus.old ? bad : marker.color)),
  };
  byId("stale-key").hidden = !buses.some((bus) => bus.old);
  const dash = { symbol: "line-ew", size, line: { color: colour("ink"), width: 1.5 } };
  const intervals = {
    array: buses.map((bus) => (bus.old ? 0 : 100 * Z_95 * (bus.vm_std ?? 0))),
    visible: buses.length <= 400,
    color: `${colour("accent")}90`,
    thickness: Math.min(size / 3, 2),
    width: 0,
  };
  const error = (bus) =>
    bus.old && !hasTruth ? null : bus.vm_estimate && 100 * (bus.vm_estimate - bus.vm);
  const traces = [
    series("truth", (bus) => (hasTruth && scaled(bus.vm, bus)) || null, { marker: dash }),
    series("estimate", (bus) => scaled(bus.vm_estimate, bus), { marker: aged }),
    series("error, %", error, { marker: aged, yaxis: "y2", error_y: intervals }),
  ];
  const widest = Math.max(
    ...buses.map((bus, row) => Math.abs(error(bus)) + intervals.array[row]),
    0,
  );
  const tick = ERROR_STEPS.find((step) => step >= widest) ?? Math.ceil(widest);
  const yaxis2 = {
    ...axisStyle(),
    domain: [0, 0.36],
    range: [-1.05 * tick, 1.05 * tick],
    tickvals: [-tick, 0, tick],
    ticktext: [`−${tick}`, "0", `+${tick}`],
    hoverformat: ".3f",
    zeroline: true,
    zerolinecolor: colour("ink"),
  };
  const annotations = [
    {
      text: hasTruth ? "Estimate less truth, %, with its 95 % interval" : "95 % interval, %",
      showarrow: false,
      xref: "paper",
      yref: "paper",
      x: 0,
      y: 0.36,
      xanchor: "left",
      yanchor: "bottom",
    },
  ];
  const step = Math.ceil(buses.length / 10);
  const across = {
    type: "category",
    showgrid: false,
    dtick: step,
    labelalias: step > 1 ? {} : tickNames(buses),
    anchor: "y2",
    range: [-0.5 - buses.length / 100, buses.length * 1.01 - 0.5],
  };
  const [base, , decimals] = voltageUnit(buses[0].bus);
  const profile = { domain: [0.52, 1], nticks: 4, hoverformat: `.${decimals + 1}f` };
  if (!buses.some((bus) => bus.vm)) profile.range = [0.9 * base, 1.1 * base];
  draw("voltage-chart", traces, across, profile, { yaxis2, annotations });
}

function drawTraffic(history, summary, time) {
  const trace = {
    name: "messages",
    x: history.t_s,
    y: history.messages,
    mode: "lines",
    fill: "tozeroy",
    line: { color: colour("tree"), width: 1.5, shape: "hvh" },
    fillcolor: `${colour("tree")}30`,
  };
  const parts = [counted(summary.messages, "message"), counted(summary.rounds, "round")];
  const { bytes } = summary;
  const size = bytes < 1e6 ? `${digits(bytes / 1e3, 2)} kB` : `${digits(bytes / 1e6, 2)} MB`;
  write(byId("traffic"), [...parts, size].join(" · "));
  draw("traffic-chart", [trace], time, { rangemode: "tozero", nticks: 3 });
}
