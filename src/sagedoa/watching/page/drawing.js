// What the views share. Users' text only ever becomes a text node, never markup.

const SHAPES = ["●", "■", "▲", "◆", "▼", "✚", "★"];
const COLOURS = 6;
const numbers = new Map();

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
export const label = (x, y, text, anchor = "middle", attributes = {}) =>
  svg("text", { x, y, "text-anchor": anchor, "dominant-baseline": "middle", ...attributes }, text);
export const pathOf = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;

// A source has a colour, a shape and its name, so that no colour stands alone.
function numberOf(key) {
  if (/^\d+$/.test(key)) return Number(key);
  if (!numbers.has(key)) numbers.set(key, numbers.size);
  return numbers.get(key);
}
export const colourOf = (key) => `c${numberOf(key) % COLOURS}`;
export const shapeOf = (key) => SHAPES[numberOf(key) % SHAPES.length];
export const nameOf = (key, longest = 14) => `${shapeOf(key)} ${key.length > longest ? `${key.slice(0, longest)}…` : key}`;

// A round step that cuts a length into at most so many parts.
export function stepFor(length, parts) {
  const decade = 10 ** Math.floor(Math.log10(length / parts));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade * parts >= length);
}

export function ticks(low, high, parts) {
  const step = stepFor(high - low, parts);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => Number(((first + k) * step).toPrecision(12)));
}
