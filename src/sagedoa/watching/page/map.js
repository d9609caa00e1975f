// The stations' ways, their bearings and the fixes, seen from above with north up.

import { colourOf, label, nameOf, pathOf, stepFor, svg } from "./drawing.js";

const MARGIN = 34;
const LEAST_SIZE = 200; // metres, around a single station

export function drawMap(view, run) {
  const { width, height } = view.getBoundingClientRect();
  const { ways, rays } = run.chart;
  const fixes = run.shownFixes.filter((fix) => fix.path);
  const latest = run.shownSources.filter((source) => source.place && source.angle !== null);
  const stations = [...ways.flatMap((way) => way.points), ...latest.map((source) => source.place)];
  if (!stations.length) return view.replaceChildren(label(width / 2, height / 2, "No row has a place yet."));

  const framed = [...stations, ...fixes.flatMap((fix) => fix.path)];
  const [across, along] = [0, 1].map((axis) => framed.map((point) => point[axis]));
  const middle = [across, along].map((values) => (Math.min(...values) + Math.max(...values)) / 2);
  const [wide, tall] = [across, along].map((values) => Math.max(...values) - Math.min(...values));
  const metresAPixel = Math.max(wide / (width - 2 * MARGIN), tall / (height - 2 * MARGIN)) || LEAST_SIZE / width;
  const at = ([x, y]) => [width / 2 + (x - middle[0]) / metresAPixel, height / 2 - (y - middle[1]) / metresAPixel];
  const ray = (from, [east, north], kind) => {
    const [x1, y1] = at(from);
    return svg("line", { x1, y1, x2: x1 + east * (width + height), y2: y1 - north * (width + height), class: kind });
  };

  const lines = rays.filter((one) => run.isShown(one.key)).map((one) => ray(one.from, one.way, `ray ${colourOf(one.key)}`));
  const parts = [svg("g", { "stroke-opacity": Math.min(0.7, 1.8 / Math.sqrt(lines.length + 1)) }, ...lines)];
  for (const source of latest.filter((one) => !one.isOld)) {
    const turn = ((run.setup.is_north_up ? 90 - source.angle : source.angle) * Math.PI) / 180;
    parts.push(ray(source.place, [Math.cos(turn), Math.sin(turn)], `path ${colourOf(source.key)}`));
  }
  for (const way of ways) {
    const newest = ways.length === 1 && latest.length ? [latest.reduce((a, b) => (b.time > a.time ? b : a)).place] : [];
    const points = [...way.points, ...newest].map(at);
    const [cx, cy] = points.at(-1);
    parts.push(svg("path", { d: pathOf(points), class: "way" }), svg("circle", { cx, cy, r: 5, class: "station" }));
    if (ways.length <= 20) parts.push(label(cx, cy + 16, way.name, "middle", { class: "name" }));
  }
  for (const fix of fixes) {
    const [x, y] = at(fix.path.at(-1));
    parts.push(
      svg(
        "g",
        { class: `fix ${colourOf(fix.name)}`, "data-major": fix.major },
        svg("path", { d: pathOf(fix.ring.map(at)), class: "ellipse" }),
        svg("path", { d: pathOf(fix.path.map(at)), class: "path" }),
        svg("circle", { cx: x, cy: y, r: 3, fill: "currentColor" }),
        label(x + 10, y - 12, nameOf(fix.name), "start", { class: "name" }),
      ),
    );
  }

  const metres = stepFor(metresAPixel * width, 6);
  const scale = metres >= 1000 ? `${metres / 1000} km` : `${Number(metres.toPrecision(2))} m`;
  parts.push(svg("path", { d: `M4 ${height - 10}v5h${metres / metresAPixel}v-5`, class: "way" }));
  parts.push(label(10, height - 16, scale, "start", { class: "name" }), label(width - 4, 10, "N ↑", "end", { class: "name" }));
  view.replaceChildren(...parts);
}
