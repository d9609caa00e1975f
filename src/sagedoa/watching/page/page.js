// Follows the run's events, says how current they are, and draws the views.

import { drawCompass } from "./compass.js";
import { colourOf, html, nameOf } from "./drawing.js";
import { drawHistory } from "./history.js";
import { drawMap } from "./map.js";
import { drawWaterfall, pixelsOf } from "./waterfall.js";

const MOST_MARKS = 6000;
const MOST_LINES = 300;
// These are in seconds.
const LOST = 3; // without an event
const LATE = 1.5; // behind a live source
const CURRENT = 1; // for which a direction counts as that of now
const WARNED = 10; // for which a warning stays with its source
const FORGOTTEN = 120; // after which a silent source leaves the compass

const $ = (id) => document.getElementById(id);
let run = null;
let picked = null;
let heard = -Infinity;
let isDue = false;

function take(news) {
  if (news.setup) {
    run = { setup: news.setup, marks: [], lines: [], chart: { ways: [], rays: [], fixes: [] } };
    $("title").textContent = run.setup.title;
    document.title = `${run.setup.title} · sagedoa`;
    $("compass-title").textContent = `${run.setup.is_north_up ? "Bearings" : "Azimuths"}, ±2σ`;
    $("map-view").hidden = !run.setup.has_map;
  }
  const { marks, lines, chart, setup, ...state } = news;
  const named = marks.map(([key, time, angle, std, level, box]) => ({ key, time, angle, std, level, box }));
  const drawn = lines.map(([start, end, text]) => ({ start, end, pixels: pixelsOf(text) }));
  Object.assign(run, state, chart ? { chart } : {});
  run.marks = run.marks.concat(named).slice(-MOST_MARKS);
  run.lines = run.lines.concat(drawn).slice(-MOST_LINES);
  heard = performance.now();
}

function statusOf(isLost) {
  if (isLost) return run ? ["disconnected", "Disconnected"] : ["waiting", "Connecting"];
  if (run.ending) return ["ended", run.ending];
  if (run.behind > LATE) return ["behind", `Behind by ${run.behind.toFixed(0)} s`];
  if (run.silent > LOST) return ["waiting", `No data for ${run.silent.toFixed(0)} s`];
  if (!run.now && !run.marks.length) return ["waiting", "Waiting for data"];
  const pace = run.setup.pace;
  return ["live", pace ? `Live, played at ${pace}×` : "Live"];
}

// A direction is old once the run has gone on without it, or the run itself is not current.
function judgeSources(state) {
  const pace = run.setup.pace ?? 1;
  for (const source of run.sources) {
    source.age = Math.max(run.now - source.time, 0) + (state === "ended" ? 0 : Math.max(run.silent * pace, run.behind));
    source.isOld = state !== "live" || source.age > CURRENT * pace + Math.min(source.lasted, 5);
    source.isForgotten = run.now - source.time > FORGOTTEN && source.key !== picked;
  }
  run.isShown = (key) => picked === null || key === picked;
  run.shownSources = run.sources.filter((source) => run.isShown(source.key));
  run.shownFixes = run.chart.fixes.filter((fix) => fix.keys.some(run.isShown));
}

const warningsOf = (texts) => html("ul", { class: "warnings" }, ...texts.map((text) => html("li", {}, text)));

function ageText(source, state) {
  if (state === "disconnected") return `at ${source.time.toFixed(0)} ${run.setup.time_unit}`;
  if (state === "ended" && !run.now) return "";
  if (state === "ended") return `at ${Number(source.time.toFixed(source.time < 10 ? 2 : 0))} ${run.setup.time_unit}`;
  return source.isOld ? `${source.age.toFixed(0)} ${run.setup.time_unit} ago` : "now";
}

function cellsOf(source, state) {
  const spread = source.std === null ? "" : ` ±${Math.max(2 * source.std, 0.1).toFixed(1)}`;
  const cells = { [run.setup.is_north_up ? "Bearing" : "Azimuth"]: source.angle === null ? "none" : `${source.angle.toFixed(1)}°${spread}` };
  if (source.box) {
    const centre = (source.box[1] + source.box[2]) / 2;
    cells[centre > 1e6 ? "MHz" : "Hz"] = centre > 1e6 ? (centre / 1e6).toFixed(3) : centre.toFixed(0);
  }
  if (run.setup.level_name) cells[run.setup.level_name] = source.level?.toFixed(0) ?? "";
  return { ...cells, Heard: ageText(source, state) };
}

// A row's button is kept from one drawing to the next, so that a press or the keyboard's focus is not lost.
const rows = new Map();
function rowsFor(key) {
  if (!rows.has(key)) {
    const button = html("button", { class: colourOf(key) }, nameOf(key, 200));
    const row = html("tr", { "data-key": key }, html("td", {}, button));
    row.onclick = () => {
      picked = picked === key ? null : key;
      draw();
    };
    rows.set(key, [row, html("tr", {}, html("td", { colspan: 5 }))]);
  }
  return rows.get(key);
}

function drawSources(state) {
  const sources = run.sources.toSorted((a, b) => a.key.localeCompare(b.key, "en", { numeric: true }));
  for (const source of sources) {
    const [row, below] = rowsFor(source.key);
    const cells = cellsOf(source, state);
    Object.values(cells).forEach((text, k) => ((row.cells[k + 1] ?? row.insertCell()).textContent = text));
    row.className = source.isOld ? "old" : "";
    row.querySelector("button").setAttribute("aria-pressed", source.key === picked);
    const recent = source.warnings.filter(([time]) => time >= source.time - WARNED).map(([, text]) => text);
    below.hidden = !recent.length || !run.isShown(source.key);
    below.cells[0].replaceChildren(warningsOf(recent));
    $("headings").replaceChildren(...["", ...Object.keys(cells)].map((name) => html("th", { scope: "col" }, name)));
  }
  const wanted = sources.flatMap((source) => rowsFor(source.key));
  const shown = [...$("sources").rows];
  if (wanted.length !== shown.length || wanted.some((row, k) => row !== shown[k])) $("sources").replaceChildren(...wanted);
  for (const key of rows.keys()) if (!sources.some((source) => source.key === key)) rows.delete(key);
  const nothing = run.lines.length ? "none has ended yet; --longest 1s shows steady ones" : "none yet";
  $("hint").textContent = !sources.length ? nothing : picked === null ? "pick one to see it alone" : "pick it again to see all";
}

function drawFixes() {
  const items = run.shownFixes.map((fix) =>
    html(
      "li",
      {},
      html("strong", { class: colourOf(fix.name) }, `${nameOf(fix.name, 200)} `),
      fix.place ? `is at ${fix.place}` : "has no place yet",
      warningsOf(fix.notes),
    ),
  );
  const list = html("ul", {}, ...items);
  if (list.textContent !== $("fixes").textContent) $("fixes").replaceChildren(...items); // so that it can be copied
}

function draw() {
  isDue = false;
  const [state, text] = statusOf(performance.now() - heard > 1000 * LOST);
  $("status").dataset.state = state;
  if ($("status").textContent !== text) $("status").textContent = text;
  if (!run) return;
  judgeSources(state);
  $("notes").replaceChildren(...run.notes.map(([time, note]) => html("li", {}, `${note} (at ${time.toFixed(0)} ${run.setup.time_unit})`)));
  $("history-view").hidden = !run.now;
  $("waterfall-view").hidden = !run.lines.length;
  drawSources(state);
  drawFixes();
  drawCompass($("compass"), run);
  drawHistory($("history"), run);
  if (run.setup.has_map) drawMap($("map"), run);
  if (run.lines.length) drawWaterfall($("waterfall"), $("spectrum"), run);
}

function drawSoon() {
  if (!isDue) requestAnimationFrame(draw);
  isDue = true;
}

const events = new EventSource("events");
events.onmessage = (event) => {
  take(JSON.parse(event.data));
  drawSoon();
};
events.onerror = () => {
  heard = -Infinity;
  drawSoon();
};
addEventListener("resize", drawSoon);
setInterval(drawSoon, 1000);
