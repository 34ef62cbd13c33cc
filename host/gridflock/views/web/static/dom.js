// Builds elements. Strings become text nodes, so a name from a file is never read as markup.

export const byId = (id) => document.getElementById(id);

export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
  return element;
}

export function html(tag, attributes = {}, ...children) {
  const element = set(document.createElement(tag), attributes);
  element.append(...children.filter(Boolean));
  return element;
}

export function svg(tag, attributes = {}, ...children) {
  const element = set(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  element.append(...children);
  return element;
}

export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Unchanged words are left alone, so that a selection lasts and a screen reader keeps quiet. */
export function renew(element, children) {
  const markup = children.map((child) => child.outerHTML).join("");
  if (element.innerHTML !== markup) element.replaceChildren(...children);
}

export function flag(element, classes) {
  for (const [name, on] of Object.entries(classes)) element.classList.toggle(name, Boolean(on));
}

const rootStyle = () => getComputedStyle(document.documentElement);
export const colour = (name) => rootStyle().getPropertyValue(`--${name}`).trim();
export const remPx = () => parseFloat(rootStyle().fontSize);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

let toastTimer;

export function toast(text) {
  Object.assign(byId("toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), 4000);
}
