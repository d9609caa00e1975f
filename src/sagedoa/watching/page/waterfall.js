// The power over frequency and time, with each signal in a box.

import { label, nameOf, svg, ticks } from "./drawing.js";

const MARGIN = { left: 46, right: 6, top: 6, bottom: 24 };
const SHADES = [[6, 20, 50], [40, 90, 160], [40, 170, 150], [200, 225, 70], [255, 245, 200]];
const FEWEST_LINES = 100;

function shade(value) {
  const place = Math.sqrt(value / 255) * (SHADES.length - 1.001);
  const [low, high] = SHADES.slice(Math.floor(place));
  return [...low.map((part, k) => part + (high[k] - part) * (place % 1)), 255];
}
const PALETTE = Array.from({ length: 256 }, (_, value) => shade(value));

export const pixelsOf = (text) =>
  new ImageData(Uint8ClampedArray.from([...atob(text)].flatMap((letter) => PALETTE[letter.charCodeAt(0)])), atob(text).length);

export function drawWaterfall(view, canvas, run) {
  const { width, height } = view.getBoundingClientRect();
  const wide = width - MARGIN.left - MARGIN.right;
  const tall = height - MARGIN.top - MARGIN.bottom;
  const [first, last] = [run.lines[0], run.lines.at(-1)];
  const span = Math.max(last.end - first.start, FEWEST_LINES * (first.end - first.start));
  const [low, high] = run.band;
  const x = (hertz) => MARGIN.left + ((hertz - low) / (high - low)) * wide;
  const y = (time) => MARGIN.top + Math.min(Math.max((last.end - time) / span, 0), 1) * tall;

  Object.assign(canvas, { width: last.pixels.width, height: tall });
  Object.assign(canvas.style, { left: `${MARGIN.left}px`, top: `${MARGIN.top}px`, width: `${wide}px`, height: `${tall}px` });
  const context = canvas.getContext("2d");
  for (const line of run.lines) {
    for (let row = Math.floor(y(line.end)); row < y(line.start); row++) context.putImageData(line.pixels, 0, row - MARGIN.top);
  }

  const [unit, factor] = high > 1e6 ? ["MHz", 1e6] : ["kHz", 1e3];
  const parts = ticks(low / factor, high / factor, wide / 110)
    .filter((value) => x(value * factor) < width - 36)
    .map((value) => label(x(value * factor), height - 8, `${value} ${unit}`));
  parts.push(...ticks(Math.max(last.end - span, 0), last.end, 5).map((time) => label(MARGIN.left - 5, y(time), `${time} s`, "end")));
  const newest = new Map();
  for (const { key, time, box } of run.marks.filter((mark) => mark.box && mark.time > last.end - span && run.isShown(mark.key))) {
    const [start, from, to] = box;
    parts.push(svg("rect", { x: x(from) - 2, y: y(time), width: x(to) - x(from) + 4, height: y(start) - y(time), class: "box" }));
    newest.set(key, [Math.min(x(to) + 6, width - 34), y(time) + 9]);
  }
  for (const [key, place] of newest) parts.push(label(...place, nameOf(key), "start", { class: "name" }));
  view.replaceChildren(...parts);
}
