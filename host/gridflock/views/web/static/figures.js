// The large figures. Green is kept for least losses with all load served and every limit kept.

import { byId, flag, write } from "./dom.js";
import { absence, age, counted, fixed, isLate, power } from "./words.js";

const NEAR_PERCENT = 1;
const BELOW_PERCENT = -0.2; // further below the optimum than its own error can explain

export function showFigures(now) {
  showLosses(now);
  showGap(now);
  showNodes(now);
  showError(now);
  showShortfall("unserved", now.summary.unserved_mw);
  showShortfall("overload", now.summary.overload_mw);
}

function figure(id, value, remark, classes = {}) {
  write(byId(id).querySelector("b"), value);
  write(byId(id).querySelector("span"), remark);
  flag(byId(id), { good: false, bad: false, ...classes });
}

/** With no truth, every power on the page is only as new as the estimate. */
const restsOnOld = ({ summary, condition }) =>
  summary.basis !== "truth" && condition.old_buses.length > 0;

function showLosses(now) {
  const { summary, condition, initial_losses_mw: initial } = now;
  if (summary.losses_mw == null) return figure("losses", "–", "no estimate");
  const [value, bad] = [power(summary.losses_mw, "W", 4), { bad: true }];
  if (summary.min_vm == null) return figure("losses", "–", "the grid is dark", bad);
  if (restsOnOld(now)) return figure("losses", value, age(summary.estimate_age_s), bad);
  const change = initial > 0 ? 100 * (summary.losses_mw / initial - 1) : 0;
  if (condition.harms.length) return figure("losses", value, condition.harms[0], bad);
  const remark =
    Math.abs(change) < 0.05
      ? "as at the start"
      : `${change < 0 ? "▼" : "▲"} ${fixed(Math.abs(change), 1)} % since the start`;
  figure("losses", value, remark);
}

function showGap(now) {
  const { summary, condition, history, solving } = now;
  if (now.optimizer_alarm) return figure("gap", "–", "its optimiser has died", { bad: true });
  if (summary.losses_mw == null || restsOnOld(now)) return figure("gap", "–", "");
  if (condition.harms.length) return figure("gap", "–", "no fair comparison");
  // While a new optimum is on its way, the last pair of figures stands.
  const known = solving
    ? history.optimum_mw.findLastIndex((value, at) => value != null && !history.harmed[at])
    : history.t_s.length - 1;
  const best = history.optimum_mw[known];
  if (best == null)
    return figure("gap", "–", solving ? "working it out" : "no dispatch keeps all limits");
  const gap = best > 1e-12 ? 100 * (history.losses_mw[known] / best - 1) : 0;
  const idle = summary.optimizer === "none" && gap > NEAR_PERCENT ? "; dispatch off" : "";
  const remark =
    gap < BELOW_PERCENT ? "lower only by passing a limit" : `the best is ${power(best, "W", 4)}${idle}`;
  const good = gap >= BELOW_PERCENT && gap < NEAR_PERCENT && !condition.lapse;
  figure("gap", `${fixed(gap, 1)} %`, remark, { good });
}

function showNodes({ nodes, summary }) {
  const all = [...nodes.values()];
  const boards = all.filter((node) => node.up && !node.emulated).length;
  const kinds = boards
    ? `${counted(boards, "board")}, ${summary.nodes_up - boards} emulated`
    : "all emulated";
  const states = all.map((node) => (node.up ? isLate(node) && "behind" : absence(node)));
  const troubles = ["not heard", "unplugged", "down", "behind"]
    .filter((word) => states.includes(word))
    .map((word) => `${states.filter((state) => state === word).length} ${word}`);
  figure("nodes-up", `${summary.nodes_up} of ${nodes.size}`, troubles.join(", ") || kinds, {
    bad: summary.nodes_up < nodes.size,
  });
}

function showError({ summary, condition }) {
  const { max_vm_error: error, estimate_age_s: ageS, basis } = summary;
  if (condition.old_buses.length) {
    const where = counted(condition.old_buses.length, "bus", "buses");
    return figure("error", age(ageS), `out of date at ${where}`, { bad: true });
  }
  const when = ageS == null ? "" : `; ${age(ageS)}`;
  if (basis !== "truth") return figure("error", "–", `no truth to compare${when}`);
  if (error == null) return figure("error", "–", "no estimate");
  figure("error", `${fixed(100 * error, error < 1e-4 ? 3 : 2)} %`, `off the truth${when}`);
}

function showShortfall(id, megawatts) {
  const text = megawatts == null ? "not known" : megawatts ? `▲ ${power(megawatts)}` : "none";
  write(byId(id).querySelector("b"), text);
  flag(byId(id), { bad: megawatts > 0 });
}
