// The charts. Plotly reads markup in its texts, so a user's name goes through `literal`.

import { byId, clamp, colour, flag, remPx, write } from "./dom.js";
import { byCost, hasFrequency, minimised } from "./model.js";
import { counted, digits, nameOf, powerUnit, priceUnit, voltageSymbol, voltageUnit } from "./words.js";

const Z_95 = 1.96;
const ERROR_STEPS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50]; // so that the axis keeps still
const SPANS = [20, 40, 80, 120]; // of the time axis, in scans
const LONG_SCAN_S = 60; // from here on, the time axis is in hours
const SHORTEST_NAME = 4; // characters; with less room, the axis keeps to numbers

export class Charts {
  #now = null;

  constructor(grid, scanS) {
    Object.assign(this, { grid, scanS });
    const redraw = () => this.#now && this.show(this.#now);
    byId("plotly").addEventListener("load", redraw);
    new ResizeObserver(redraw).observe(byId("side"));
  }

  show(now) {
    this.#now = now;
    if (!window.Plotly) return;
    // Time counts back from now, so that its labels stand still. Plotly keeps the measure of
    // each label at each place where it was ever drawn, and a sliding axis fills that store.
    const [unitS, symbol] = this.scanS < LONG_SCAN_S ? [1, "s"] : [3600, "h"];
    const times = now.history.t_s.map((at) => (at - now.summary.t_s) / unitS);
    const scan = this.scanS / unitS;
    const history = { ...now.history, t_s: times };
    const scans = SPANS.find((span) => span >= times.length) ?? times.length;
    const time = {
      range: [-scans * scan, 0],
      ticksuffix: ` ${symbol}`,
      labelalias: { [`0 ${symbol}`]: "now" },
      showgrid: false,
    };
    byId("economy").hidden = !byCost(now);
    const withFrequency = hasFrequency(this.grid, now);
    byId("frequencies").hidden = !withFrequency;
    flag(byId("side"), { priced: byCost(now), "with-frequency": withFrequency });
    if (withFrequency) drawFrequency(this.grid, history, time, scan);
    drawObjective(history, minimised(now), byCost(now), time, scan);
    if (byCost(now)) drawEconomy(history, now.summary, time);
    drawVoltages(now.buses, now.summary.basis === "truth", this.grid);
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

/** A band behind each stretch of the scans whose index is `chosen`. */
function bandsOf(times, chosen, scanS, hue) {
  const bands = [];
  const look = { type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 } };
  times.forEach((at, index) => {
    if (!chosen(index)) return;
    if (!chosen(index - 1))
      bands.push({ ...look, x0: at - scanS / 2, fillcolor: `${colour(hue)}28` });
    bands.at(-1).x1 = at + scanS / 2;
  });
  return bands;
}

const eventLines = (history) =>
  history.t_s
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

/** The most loaded island's, and a dashed line for each other one that the utility does not hold. */
function drawFrequency({ droop, offNominalHz }, history, time, scanS) {
  const others = history.islands.map((islands) => islands.slice(1).filter((i) => !i.has_utility));
  const buses = [...new Set(others.flat().map((island) => island.bus))];
  const trace = (name, islands, line, mode) => ({
    name,
    x: history.t_s,
    y: islands.map((island) => island?.frequency_hz ?? null),
    mode,
    line,
    marker: { size: 3 },
  });
  const mains = history.islands.map(([main]) => main);
  const dashed = { color: colour("tree"), width: 1.5, dash: "dash" };
  const traces = [
    trace("frequency", mains, { color: colour("accent"), width: 0.22 * remPx() }, "lines"),
    ...buses.map((bus) => {
      const own = others.map((islands) => islands.find((island) => island.bus === bus));
      return trace(`island of bus ${bus}`, own, dashed, "lines+markers");
    }),
  ];
  const bands = bandsOf(history.t_s, (index) => mains[index]?.has_utility, scanS, "soft");
  byId("utility-key").hidden = !bands.length;
  byId("others-key").hidden = !buses.length;
  const values = [...traces.flatMap(({ y }) => y), droop?.frequency_hz].filter((hz) => hz != null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const pad = Math.max(0.12 * (high - low), offNominalHz - (high - low) / 2);
  const axis = { range: [low - pad, high + pad], nticks: 4, hoverformat: ".3f" };
  draw("frequency-chart", traces, time, axis, { shapes: [...eventLines(history), ...bands] });
}

function drawObjective(history, actual, isCost, time, scanS) {
  const [factor, prefix] = isCost ? [1] : powerUnit(Math.max(...actual));
  const line = (name, values, style) => ({
    name,
    x: history.t_s,
    y: values.map((value) => value && value * factor),
    mode: "lines",
    line: style,
  });
  const traces = [
    line("actual", actual, { color: colour("accent"), width: 0.22 * remPx() }),
    line("best possible", history.optimum, {
      color: colour("ink"),
      width: 1.5,
      dash: "dash",
      shape: "hv",
    }),
  ];
  // Losses are no saving where harm is done, or where they are not the nodes' doing.
  const troubled = (index) => history.harmed[index] || history.lapsed[index];
  const bands = bandsOf(history.t_s, troubled, scanS, "bad");
  const shapes = [...eventLines(history), ...bands];
  byId("band-key").hidden = !bands.length;
  // The axis spans at least a tenth of the losses, so that noise looks as small as it is.
  const values = traces.flatMap((trace) => trace.y).filter((value) => value != null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const pad = Math.max(0.12 * (high - low), 0.05 * Math.abs(high)) || 1;
  write(byId("objective-name"), isCost ? "Cost" : "Losses");
  write(byId("losses-unit"), isCost ? "an hour" : `${prefix}W`);
  const range = [low < 0 ? low - pad : Math.max(low - pad, 0), high + pad];
  draw("losses-chart", traces, time, { range }, { shapes });
}

/** The buses' prices, and in a strip below them the charge and what is curtailed. */
function drawEconomy(history, summary, time) {
  const [factor, unit] = priceUnit();
  const [scale, prefix] = powerUnit(Math.max(...history.curtailed_mw));
  const line = (name, values, by, style, more) => ({
    name,
    x: history.t_s,
    y: values.map((value) => value && value * by),
    mode: "lines",
    line: style,
    ...more,
  });
  const edge = { color: colour("accent"), width: 1.5, shape: "hv" };
  const band = { fill: "tonexty", fillcolor: `${colour("accent")}50` };
  const traces = [
    line("cheapest", history.min_price_per_mwh, factor, edge),
    line("dearest", history.max_price_per_mwh, factor, edge, band),
  ];
  const [hasCharge, hasSun] = [summary.mean_charge != null, summary.curtailed_mw != null];
  const strip = { ...axisStyle(), domain: [0, 0.36], anchor: "x" };
  const ticks = (top, symbol) => ({ tickvals: [0, top], ticktext: ["0", `${top} ${symbol}`] });
  const axes = {};
  if (hasCharge) {
    const style = { color: colour("tree"), width: 2 };
    traces.push(line("charge, %", history.mean_charge, 100, style, { yaxis: "y2" }));
    axes.yaxis2 = { ...strip, range: [-5, 105], ...ticks(100, "%"), hoverformat: ".0f" };
  }
  if (hasSun) {
    const style = { color: colour("warn"), width: 2, dash: "dot" };
    const yaxis = hasCharge ? "y3" : "y2";
    traces.push(line(`curtailed, ${prefix}W`, history.curtailed_mw, scale, style, { yaxis }));
    const top = Number((scale * Math.max(...history.curtailed_mw)).toPrecision(2)) || 1;
    const own = { ...strip, range: [-0.05 * top, 1.05 * top], hoverformat: ".3r" };
    const beside = { overlaying: "y2", side: "right", showgrid: false, automargin: true };
    axes[`yaxis${yaxis[1]}`] = { ...own, ...ticks(top, `${prefix}W`), ...(hasCharge && beside) };
  }
  write(byId("price-unit"), unit);
  byId("charge-key").hidden = !hasCharge;
  byId("curtailed-key").hidden = !hasSun;
  const split = hasCharge || hasSun;
  const prices = { domain: [split ? 0.48 : 0, 1], nticks: 4, hoverformat: ".4r" };
  draw("economy-chart", traces, { ...time, anchor: split ? "y2" : "y" }, prices, axes);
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
function drawVoltages(buses, hasTruth, { droop }) {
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
  const names = tickNames(buses); // a microgrid's inverters may differ only in what is cut off
  const areAlike = new Set(Object.values(names)).size < Object.keys(names).length;
  const across = {
    type: "category",
    showgrid: false,
    dtick: step,
    labelalias: step > 1 || (droop && areAlike) ? {} : names,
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
