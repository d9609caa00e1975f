// Each source's last direction, with two standard deviations to either side.

import { colourOf, label, nameOf, svg } from "./drawing.js";

const DECIBELS = 30; // over which a needle shrinks to half

export function drawCompass(view, run) {
  const { width, height } = view.getBoundingClientRect();
  const radius = Math.min(width, height) / 2 - 32;
  const isNorthUp = run.setup.is_north_up;
  const at = (angle, share) => {
    const turn = ((isNorthUp ? 90 - angle : angle) * Math.PI) / 180;
    return [width / 2 + share * radius * Math.cos(turn), height / 2 - share * radius * Math.sin(turn)];
  };
  const line = ([x1, y1], [x2, y2], kind) => svg("line", { x1, y1, x2, y2, class: kind });

  const names = isNorthUp ? { 0: "N", 90: "E", 180: "S", 270: "W" } : { 0: "+x", 90: "+y" };
  const dial = [0.5, 1].map((share) => svg("circle", { cx: width / 2, cy: height / 2, r: share * radius, class: "rule" }));
  for (let angle = 0; angle < 360; angle += 30) {
    dial.push(line(at(angle, 0), at(angle, 1), "rule"), label(...at(angle, 1 + 17 / radius), names[angle] ?? `${angle}°`));
  }

  const sources = run.shownSources.filter((source) => source.angle !== null && !source.isForgotten);
  // Neighbours' names stand at different radii, so that none hides another.
  sources.sort((one, other) => one.angle - other.angle);
  const strongest = Math.max(...sources.map((source) => source.level ?? -Infinity));
  const needles = sources.map((source, number) => {
    const length = source.level === null ? 1 : Math.max(0.5, 1 - (strongest - source.level) / (2 * DECIBELS));
    const spread = Math.min(2 * (source.std ?? 0), 180);
    const arc = Array.from({ length: 25 }, (_, k) => at(source.angle + spread * (k / 12 - 1), length));
    return svg(
      "g",
      { class: `${colourOf(source.key)} ${source.isOld ? "old" : ""}`, "data-key": source.key },
      svg("polygon", { points: [at(0, 0), ...arc].join(" "), class: "spread" }),
      line(at(0, 0), at(source.angle, length), "needle"),
      label(...at(source.angle, (0.85 - 0.25 * (number % 3)) * length), nameOf(source.key), "middle", { class: "name" }),
    );
  });
  view.replaceChildren(...dial, ...needles);
}
