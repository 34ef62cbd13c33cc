// Numbers and events as a visitor reads them.

/** The factor and the prefix that suit a power: a lab bench runs on watts. */
export function powerUnit(megawatts) {
  const size = Math.abs(megawatts);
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

export function digits(value, count = 3) {
  const whole = Math.floor(Math.log10(Math.max(Math.abs(value), 1))) + 1;
  return fixed(value, Math.max(count - whole, 0));
}

export function power(megawatts, unit = "W", count = 3) {
  if (megawatts == null) return "–";
  if (Math.abs(megawatts) < 1e-9) return `0 ${unit}`;
  const [factor, prefix] = powerUnit(megawatts);
  return `${digits(megawatts * factor, count)} ${prefix}${unit}`;
}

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
  if (to == null) return `${name} at bus ${bus}`;
  return `${name} from ${bus} to ${to}${circuit > 1 ? `, circuit ${circuit}` : ""}`;
}

export const nodeKind = (node) =>
  node.emulated ? `emulated (${node.board})` : `board (${node.board})`;
export const isLate = (node) => node.up && (node.behind > 1 || node.error !== "");

/** The first release's recordings do not say why a node is down. */
export const absence = ({ unplugged }) =>
  unplugged == null ? "down" : unplugged ? "unplugged" : "not heard";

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
    "kill-node": (e) => `Unplug the node of bus ${e.bus}`,
    "start-node": (e) => `Plug in the node of bus ${e.bus}`,
    "trip-generator": (e) => `Trip the generator at bus ${e.bus}`,
    "connect-generator": (e) => `Connect the generator at bus ${e.bus}`,
    "open-line": (e) => `Open line ${e.bus}–${e.to}`,
    "close-line": (e) => `Close line ${e.bus}–${e.to}`,
    "cut-link": (e) => `Cut the data link ${e.bus}–${e.to}`,
    "restore-link": (e) => `Restore the data link ${e.bus}–${e.to}`,
    "scale-load": (e) =>
      `Set ${e.bus == null ? "all loads" : `the load at bus ${e.bus}`} to ${percent(e.factor)}`,
    "bad-meter": (e) => `${e.factor === 1 ? "Mend" : "Spoil"} the meter of ${meterName(e)}`,
    "restart-broker": () => "Restart the broker",
    reset: () => "Reset to the run’s start",
    "set-loss": (e) => `Set the packet loss to ${percent(e.loss)}`,
    "set-method": (e) => {
      const keys = ["estimator", "optimizer", "control"].filter((key) => e[key]);
      return `Switch ${keys.map((key) => `the ${key} to ${e[key]}`).join(" and ")}`;
    },
  }),
);

export const eventText = (event) => EVENTS.get(event?.do)?.(event);
