// The last minutes' directions over time, with two standard deviations.

import { colourOf, label, nameOf, svg, ticks } from "./drawing.js";

const LONGEST = 300;
const MARGIN = { left: 42, right: 44, top: 8, bottom: 24 };

export function drawHistory(view, run) {
  const { width, height } = view.getBoundingClientRect();
  const end = run.now || 1;
  const start = Math.max(Math.min(run.marks[0]?.time ?? 0, 0.99 * end), end - LONGEST);
  const x = (time) => MARGIN.left + ((time - start) / (end - start)) * (width - MARGIN.left - MARGIN.right);
  const y = (angle) => MARGIN.top + (1 - Math.min(Math.max(angle / 360, 0), 1)) * (height - MARGIN.top - MARGIN.bottom);

  const axes = [0, 90, 180, 270, 360].flatMap((angle) => [
    svg("line", { x1: x(start), x2: x(end), y1: y(angle), y2: y(angle), class: "rule" }),
    label(MARGIN.left - 6, y(angle), `${angle}°`, "end"),
  ]);
  const times = ticks(start, end, width / 110).map((time) => label(x(time), height - 8, `${time} ${run.setup.time_unit}`));

  const traces = new Map();
  for (const mark of run.marks) {
    if (mark.time < start || mark.angle === null || !run.isShown(mark.key)) continue;
    if (!traces.has(mark.key)) traces.set(mark.key, { dots: [], bars: [] });
    const trace = traces.get(mark.key);
    const angle = ((mark.angle % 360) + 360) % 360;
    const spread = 2 * (mark.std ?? 0);
    trace.last = [x(mark.time), y(angle)];
    trace.dots.push(`M${x(mark.time).toFixed(1)} ${y(angle).toFixed(1)}h0`);
    trace.bars.push(`M${x(mark.time).toFixed(1)} ${y(angle - spread).toFixed(1)}V${y(angle + spread).toFixed(1)}`);
  }
  const groups = [...traces].map(([key, trace]) =>
    svg(
      "g",
      { class: colourOf(key), "data-key": key },
      svg("path", { d: trace.bars.join(""), class: "bars" }),
      svg("path", { d: trace.dots.join(""), class: "trace" }),
      label(trace.last[0] + 6, trace.last[1], nameOf(key, 3), "start", { class: "name" }),
    ),
  );
  view.replaceChildren(...axes, ...times, ...groups);
}
