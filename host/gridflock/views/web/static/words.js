// Numbers, buses and events as a visitor reads them.

const PER_UNIT = [1, "p.u.", 4]; // a factor, a symbol, and the decimals that give five digits

let bench = null; // any other grid is shown in per unit and by its buses' numbers

/** Takes the host's account of a bench, or null. A page shows one grid for as long as it lives. */
export function adoptBench(given) {
  bench = given && {
    sizeMw: given.size_mw,
    names: new Map(given.names),
    voltages: new Map(given.voltages),
    amperes: new Map(given.amperes_per_mva),
  };
}

export const nameOf = (bus) => bench?.names.get(bus) ?? "";

/** What follows the word "bus". */
export const busText = (bus) => (nameOf(bus) ? `${bus} (${nameOf(bus)})` : String(bus));

/** Where there is room for only one of the name and the number. */
export const busLabel = (bus) => nameOf(bus) || String(bus);

export const lineText = (...ends) =>
  ends.join("–") + (ends.some(nameOf) ? ` (${ends.map(busLabel).join(" to ")})` : "");

/** With no bus, it is in volts only if all buses have one base. */
export const voltageUnit = (bus = null) => bench?.voltages.get(bus) ?? PER_UNIT;
export const voltageSymbol = () => (bench ? "V" : "p.u.");

/** A voltage with no symbol, and with `count` digits at its nominal value. */
export function voltage(vm, bus, count) {
  const [factor, , decimals] = voltageUnit(bus);
  return fixed(vm == null ? null : vm * factor, Math.max(decimals + count - 5, 0));
}

/** In one conductor, from MVA at 1 p.u. Only a bench has amperes. */
export const current = (mva, bus) =>
  bench && `${significant(mva * bench.amperes.get(bus), 3, 4)} A`;

/** The factor and the prefix that suit a power. Zero takes the bench's. */
export function powerUnit(megawatts) {
  const size = Math.abs(megawatts) || (bench?.sizeMw ?? 0);
  if (size >= 1 || size === 0) return [1, "M"];
  return size >= 1e-3 ? [1e3, "k"] : [1e6, ""];
}

export function fixed(value, decimals) {
  return value == null
    ? "–"
    : value
        .toFixed(decimals)
        .replace(/^-(?=[0.]*$)/, "")
        .replace("-", "−");
}

export const signed = (value, decimals) =>
  fixed(value, decimals).replace(/^(?=.*[1-9])(?=\d)/, "+");

export const hertz = (value) => (value == null ? "not metered" : `${fixed(value, 3)} Hz`);

export function digits(value, count = 3) {
  const whole = Math.floor(Math.log10(Math.max(Math.abs(value), 1))) + 1;
  return fixed(value, Math.max(count - whole, 0));
}

/** Unlike `digits`, it goes on past leading zeros: a small bench loses thousandths of a watt. */
function significant(value, count, mostDecimals) {
  const whole = value ? Math.floor(Math.log10(Math.abs(value))) + 1 : count;
  return fixed(value, Math.min(Math.max(count - whole, 0), mostDecimals));
}

export function power(megawatts, unit = "W", count = 3) {
  if (megawatts == null) return "–";
  const finestMw = bench ? 1e-5 * bench.sizeMw : 1e-9;
  if (Math.abs(megawatts) < finestMw) return `0 ${unit}`;
  const [factor, prefix] = powerUnit(megawatts);
  const finest = Math.max(Math.ceil(-Math.log10(finestMw * factor)), 0);
  const value = megawatts * factor;
  return `${bench ? significant(value, count, finest) : digits(value, count)} ${prefix}${unit}`;
}

/** In whatever currency the case has. */
export function money(value) {
  if (value == null) return "–";
  if (Math.abs(value) < 1e4) return significant(value, 4, bench ? 8 : 3);
  return Math.round(value).toLocaleString("en").replace("-", "−");
}

export const priceUnit = () => (bench ? [1e-3, "per kWh"] : [1, "per MWh"]);

/** With no unit. */
export const price = (perMwh) =>
  perMwh == null ? "–" : significant(perMwh * priceUnit()[0], 3, bench ? 4 : 1);

export function clock(seconds) {
  if (seconds < 600) return `${+seconds.toFixed(2)} s`;
  const two = (value) => String(Math.floor(value) % 60).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
}

export const percent = (share) => `${Math.round(100 * share)} %`;
export const counted = (count, one, many = `${one}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? one : many}`;

export function meterName({ kind, bus, to, circuit }) {
  const name = kind === "angle" ? "angle" : String(kind).toUpperCase();
  if (to == null) return `${name} at bus ${busText(bus)}`;
  return `${name} from ${busText(bus)} to ${busText(to)}${circuit > 1 ? `, circuit ${circuit}` : ""}`;
}

export const nodeKind = (node) =>
  node.emulated ? `emulated (${node.board})` : `board (${node.board})`;
export const isLate = (node) => node.up && (node.behind > 1 || node.error !== "");

/** The first release's recordings do not say why a node is down. */
export const absence = ({ unplugged, starting }) =>
  unplugged == null ? "down" : unplugged ? "unplugged" : starting ? "starting" : "not heard";

export const age = (seconds) => `${clock(seconds)} old`;
export const capital = (text) => text[0].toUpperCase() + text.slice(1);

export function nodeHealth(node) {
  if (!node.up) return absence(node) + (node.stand_in == null ? "" : `; ${node.stand_in} stands in`);
  if (node.error) return node.error;
  if (node.behind == null) return "joining";
  return isLate(node) ? `${node.behind} scans behind` : "healthy";
}

const EVENTS = new Map(
  Object.entries({
    "kill-node": (e) => `Unplug the node of bus ${busText(e.bus)}`,
    "start-node": (e) => `Plug in the node of bus ${busText(e.bus)}`,
    "trip-generator": (e) => `Trip the generator at bus ${busText(e.bus)}`,
    "connect-generator": (e) => `Connect the generator at bus ${busText(e.bus)}`,
    "open-line": (e) => `Open line ${lineText(e.bus, e.to)}`,
    "close-line": (e) => `Close line ${lineText(e.bus, e.to)}`,
    "cut-link": (e) => `Cut the link ${lineText(e.bus, e.to)}`,
    "restore-link": (e) => `Restore the link ${lineText(e.bus, e.to)}`,
    "scale-load": (e) =>
      `Set ${e.bus == null ? "all loads" : `the load at bus ${busText(e.bus)}`} ` +
      `to ${percent(e.factor)}`,
    "bad-meter": (e) => `${e.factor === 1 ? "Mend" : "Spoil"} the meter of ${meterName(e)}`,
    "restart-broker": () => "Restart the broker",
    reset: () => "Reset to the run’s start",
    "set-loss": (e) => `Set the frame loss to ${percent(e.loss)}`,
    "set-method": (e) => {
      const keys = ["estimator", "optimizer", "control"].filter((key) => e[key]);
      return `Switch ${keys.map((key) => `the ${key} to ${e[key]}`).join(" and ")}`;
    },
  }),
);

export const eventText = (event) => EVENTS.get(event?.do)?.(event);
