// Builds elements. Text only ever enters as text nodes, so no name can become markup.

function fill(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** A user's name, whose direction of writing must not reorder the words around it. */
export function name(text) {
  return html("bdi", {}, text);
}

/** Replaces an element's content only if that has changed, so that a selection or a tooltip stays. */
export function show(id, ...children) {
  const element = document.getElementById(id);
  const next = fill(element.cloneNode(false), {}, children);
  if (!next.isEqualNode(element)) element.replaceChildren(...next.childNodes);
}

export function widthOf(id) {
  return document.getElementById(id).clientWidth;
}

export function clip(text, length) {
  const letters = [...text];
  return letters.length > length ? `${letters.slice(0, length - 1).join("")}…` : text;
}

export function number(value, digits = 5) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  if (size !== 0 && (size < 1e-3 || size >= 1e7)) return rounded.toExponential().replace("e+", "e");
  return rounded.toLocaleString("en", { maximumSignificantDigits: digits });
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return `${Math.round(seconds / 3600)} h`;
}

export function count(amount, noun) {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}

export const byName = new Intl.Collator("en", { numeric: true }).compare;
