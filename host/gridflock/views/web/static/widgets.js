// Controls that send a scenario's events. Each is `{element, show(now)}`.

import { byId, html, toast, write } from "./dom.js";
import { eventText, percent } from "./words.js";

const SETTLING_SCANS = 4;

export async function act(event) {
  try {
    const headers = { "content-type": "application/json" };
    const response = await fetch("api/event", {
      method: "POST",
      headers,
      body: JSON.stringify(event),
    });
    toast(response.ok ? `${eventText(event)}: at the next scan` : await response.text());
  } catch {
    toast("The run does not answer.");
  }
}

/** `choose(now)` gives the button's words and its event. */
export function button(choose, attributes = {}) {
  const element = html("button", attributes);
  const show = (now) => {
    const [text, event] = choose(now);
    write(element, text);
    element.onclick = () => act(event);
  };
  return { element, show };
}

/**
 * The run's value replaces the user's once it changes, so a control does not spring back. It also
 * does a few scans after a choice, which a reset in the same scan may have undone.
 */
function follower(input, read, changed = () => {}) {
  let last;
  let [scan, dueScan] = [0, Infinity];
  input.addEventListener("input", () => (dueScan = Infinity));
  input.addEventListener("change", () => (dueScan = scan + SETTLING_SCANS));
  return (now) => {
    const value = String(read(now));
    scan = now.summary.scan;
    if (value === last && scan < dueScan) return;
    dueScan = Infinity;
    input.value = last = value;
    changed(value);
  };
}

export function slider(name, most, read, event) {
  const input = html("input", { type: "range", min: 0, max: most, step: 0.05, "aria-label": name });
  const output = html("b");
  const tell = (value) => write(output, percent(Number(value)));
  input.oninput = () => tell(input.value);
  input.onchange = () => act(event(input.valueAsNumber));
  const element = html("label", { class: "field slider" }, html("span", {}, name, output), input);
  return { element, show: follower(input, read, tell) };
}

/** Resolves to whether the user goes on. */
function warn(text) {
  const dialog = byId("warning");
  write(byId("warning-text"), text);
  byId("go-on").onclick = () => dialog.close("go");
  byId("cancel").onclick = () => dialog.close();
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "go")));
}

export function methodChoice(name, key, options) {
  const option = ([value, text]) => html("option", { value }, text);
  const select = html("select", { "aria-label": name }, ...options.map(option));
  let latest;
  select.onchange = async () => {
    const [chosen, warning] = [select.value, latest.slow[key]?.[select.value]];
    if (!warning || (await warn(warning))) act({ do: "set-method", [key]: chosen });
    else select.value = latest.summary[key];
  };
  const follow = follower(select, (now) => now.summary[key]);
  const show = (now) => {
    latest = now;
    const value = now.summary[key];
    if (![...select.options].some((other) => other.value === value)) {
      // A user's own file, which only the command line may choose.
      select.append(Object.assign(option([value, value]), { disabled: true }));
    }
    follow(now);
  };
  return { element: html("label", { class: "field" }, name, select), show };
}
