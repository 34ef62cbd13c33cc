// The large figures. Green is kept for the optimum, with all load served and every limit kept.

import { byId, flag, write } from "./dom.js";
import { byCost, hasFrequency, isOffNominal, minimised } from "./model.js";
import { absence, age, counted, fixed, hertz, isLate, money, percent, power } from "./words.js";

const NEAR_PERCENT = 1;
const BELOW_PERCENT = -0.2; // further below the optimum than its own error can explain

export function showFigures(grid, now) {
  if (hasFrequency(grid, now)) showFrequency(grid, now);
  showObjective(now);
  showGap(now);
  showNodes(now);
  showError(now);
  showShortfall("unserved", now.summary.unserved_mw);
  showShortfall("overload", now.summary.overload_mw);
  showState("curtailed", now.summary.curtailed_mw, (value) => (value ? power(value) : "none"));
  showState("charge", now.summary.mean_charge, percent);
}

const worded = (now, value) => (byCost(now) ? money(value) : power(value, "W", 4));

function showState(id, value, word) {
  byId(id).hidden = value == null;
  if (value != null) write(byId(id).querySelector("b"), word(value));
}

function figure(id, value, remark, classes = {}) {
  write(byId(id).querySelector("b"), value);
  write(byId(id).querySelector("span"), remark);
  flag(byId(id), { good: false, bad: false, ...classes });
}

function showFrequency(grid, { islands }) {
  byId("frequency").hidden = false;
  flag(byId("figures"), { "with-frequency": true });
  write(byId("losses").querySelector("h2"), "Line losses"); // the cards are narrower now
  const [main] = islands;
  if (main?.frequency_hz == null)
    return figure("frequency", "–", main ? "not metered" : "the grid is dark", { bad: grid.droop });
  const off = main.frequency_hz - grid.droop?.frequency_hz;
  const offIslands = islands.filter((island) => isOffNominal(grid, island)).length;
  let remark = !grid.droop ? "as metered" : main.has_utility ? "on the utility" : "islanded";
  if (isOffNominal(grid, main)) remark = `${fixed(Math.abs(off), 2)} Hz ${off < 0 ? "low" : "high"}`;
  else if (offIslands) remark = `off in ${counted(offIslands, "other island")}`;
  figure("frequency", hertz(main.frequency_hz), remark, { bad: offIslands > 0 });
}

/** With no truth, every power on the page is only as new as the estimate. */
const restsOnOld = ({ summary, condition }) =>
  summary.basis !== "truth" && condition.old_buses.length > 0;

function showObjective(now) {
  const { summary, condition } = now;
  const [actual, initial] = [summary[byCost(now) ? "cost_per_h" : "losses_mw"], now.initial_losses_mw];
  if (byCost(now)) write(byId("losses").querySelector("h2"), "Cost an hour");
  if (actual == null) return figure("losses", "–", "no estimate");
  const [value, bad] = [worded(now, actual), { bad: true }];
  if (summary.min_vm == null) return figure("losses", "–", "the grid is dark", bad);
  if (restsOnOld(now)) return figure("losses", value, age(summary.estimate_age_s), bad);
  const change = initial > 0 ? 100 * (actual / initial - 1) : 0;
  if (condition.harms.length) return figure("losses", value, condition.harms[0], bad);
  if (byCost(now)) return figure("losses", value, `with ${power(summary.losses_mw)} lost`);
  const remark =
    Math.abs(change) < 0.05
      ? "as at the start"
      : `${change < 0 ? "▼" : "▲"} ${fixed(Math.abs(change), 1)} % since the start`;
  figure("losses", value, remark);
}

function showGap(now) {
  const { summary, condition, history, solving } = now;
  if (now.optimizer_alarm) return figure("gap", "–", "its optimizer has died", { bad: true });
  if (summary.losses_mw == null || restsOnOld(now)) return figure("gap", "–", "");
  if (condition.harms.length) return figure("gap", "–", "no fair comparison");
  // While a new optimum is on its way, the last pair of figures stands.
  const known = solving
    ? history.optimum.findLastIndex((value, at) => value != null && !history.harmed[at])
    : history.t_s.length - 1;
  const best = history.optimum[known];
  if (best == null)
    return figure("gap", "–", solving ? "working it out" : "no dispatch keeps all limits");
  const gap = Math.abs(best) > 1e-12 ? (100 * (minimised(now)[known] - best)) / Math.abs(best) : 0;
  const idle = summary.optimizer === "none" && gap > NEAR_PERCENT ? "; dispatch off" : "";
  const remark =
    gap < BELOW_PERCENT ? "lower only by passing a limit" : `the best is ${worded(now, best)}${idle}`;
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
  const troubles = ["not heard", "unplugged", "starting", "down", "behind"]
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
    return figure("error", age(ageS), `too old at ${where}`, { bad: true });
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
