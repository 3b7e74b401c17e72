// The controls. Text from a catalog reaches the page only as text nodes and properties, never as markup.
// The server says which tables there are, how each opens, and what a row can be drawn or saved as.

import { Scatter } from "./scatter.js";
import { Space } from "./space.js";
import { numeral } from "./surface.js";

// The ids of the controls that the address keeps: those with a value, and those that are on or off.
const FIELDS = ["table", "x", "y", "color", "scale", "where", "row"];
const SWITCHES = ["logx", "logy", "resonances"];
const DOUBLE_BYTES = Float64Array.BYTES_PER_ELEMENT;
// Significant digits at the ends of the colour key.
const KEY_DIGITS = 6;

const $ = (id) => document.getElementById(id);
const scatter = new Scatter($("scatter"), pickRow);
const space = new Space($("space"));
// By route, the means to cancel its latest request.
const requests = {};
let catalog;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function legendEntry(label, color) {
  const dot = element("span", { className: "dot" });
  dot.style.background = color;
  return element("span", { className: "entry" }, dot, label);
}

const link = (route, query) => `${route}?${new URLSearchParams(query)}`;
const valuesOf = (...ids) => Object.fromEntries(ids.map((id) => [id, $(id).value]));
const currentTable = () => catalog.tables.find(({ name }) => name === $("table").value);

// A newer request to the same route cancels an older one, so answers cannot arrive out of order.
async function ask(route, query) {
  requests[route]?.abort();
  requests[route] = new AbortController();
  const { signal } = requests[route];
  const reply = await fetch(link(route, query), { signal }).catch((error) => {
    throw signal.aborted ? error : new Error("No answer came. Is torusweep explore still running?");
  });
  if (!reply.ok) throw new Error((await reply.json()).error);
  return route === "points" ? reply.arrayBuffer() : reply.json();
}

// Do some work, and show any error on the page.
async function guarded(work) {
  $("problem").hidden = true;
  try {
    await work();
  } catch (error) {
    if (error.name === "AbortError") return;
    $("problem").textContent = error.message;
    $("problem").hidden = false;
  }
}

function saveControls() {
  const switches = Object.fromEntries(SWITCHES.map((id) => [id, $(id).checked]));
  history.replaceState(null, "", `#${new URLSearchParams({ ...valuesOf(...FIELDS), ...switches })}`);
}

function restoreControls() {
  const saved = new URLSearchParams(location.hash.slice(1));
  for (const id of FIELDS) {
    const { options } = $(id);
    const isAllowed = !options || [...options].some(({ value }) => value === saved.get(id));
    if (saved.has(id) && isAllowed) $(id).value = saved.get(id);
    if (id === "table") openTable(); // which fills in the choices of the other fields
  }
  for (const id of SWITCHES) {
    if (saved.has(id)) $(id).checked = saved.get(id) === "true";
  }
}

function openTable() {
  const { columns, view } = currentTable();
  ["x", "y", "color"].forEach((id, k) => {
    const usable = columns.filter(({ text }) => id === "color" || !text);
    $(id).replaceChildren(...usable.map(({ name, about }) => element("option", { value: name, title: about }, name)));
    $(id).value = view[k];
  });
  $("where").value = "";
  $("row").value = "";
  $("logx").checked = false;
  $("logy").checked = false;
  scatter.forgetView();
}

// The layout is that of `points` in points.py.
function unpackPoints(buffer) {
  const headerLength = new DataView(buffer).getUint32(0, true);
  const start = DOUBLE_BYTES + headerLength;
  const header = JSON.parse(new TextDecoder().decode(buffer.slice(DOUBLE_BYTES, start)));
  const { count } = header;
  const startOfArray = (k) => start + k * count * DOUBLE_BYTES;
  const [x, y, rows] = [0, 1, 2].map((k) => new Float64Array(buffer, startOfArray(k), count));
  const shades = new Uint8Array(buffer, startOfArray(3), count);
  return { ...header, x, y, rows, shades };
}

function showKey({ palette, labels, range, log }) {
  const column = $("color").value;
  const name = element("b", {}, log ? `${column} (log)` : column);
  if (labels) {
    $("key").replaceChildren(name, ...labels.map((label, k) => legendEntry(label, palette[k])));
    return;
  }
  const ramp = element("span", { className: "ramp" });
  // The palette's last colour is for rows with no number.
  ramp.style.background = `linear-gradient(to right, ${palette.slice(0, -1)})`;
  const [low, high] = range.map((end) => element("span", {}, numeral(end, KEY_DIGITS)));
  $("key").replaceChildren(name, low, ramp, high);
}

// Resonances are straight lines only where both frequencies are on linear axes.
function isFrequencyPlane(axes) {
  return ["omega0", "omega1"].every((frequency) => axes.some(({ name, log }) => name === frequency && !log));
}

// The label and the slope of each line omega0 : omega1 = p : q that is wanted.
function resonanceLines(axes) {
  if (!isFrequencyPlane(axes) || !$("resonances").checked) return [];
  return catalog.resonances.map(([p, q]) => [`${p}:${q}`, axes[0].name === "omega0" ? q / p : p / q]);
}

async function showPoints() {
  const query = valuesOf("table", "x", "y", "color", "scale", "where");
  const axes = ["x", "y"].map((id) => ({ name: $(id).value, log: $(`log${id}`).checked }));
  const points = unpackPoints(await ask("points", query));
  $("resonances").disabled = !isFrequencyPlane(axes);
  scatter.show(points, axes, resonanceLines(axes));
  showKey(points);
  let count = `${numeral(points.matched)} of ${numeral(currentTable().count)} rows`;
  if (scatter.placedCount < points.matched) count += `, ${numeral(scatter.placedCount)} drawn`;
  $("count").textContent = count;
  $("rows").href = link("download", { table: query.table, where: query.where, what: "rows" });
  saveControls();
}

function pickRow(row) {
  $("row").value = row;
  guarded(showRow);
}

async function showRow() {
  const query = valuesOf("table", "row");
  clearRow();
  scatter.choose(query.row ? Number(query.row) : null);
  saveControls();
  if (!query.row) {
    $("view").hidden = true;
    return;
  }
  await showValues(query);
  await showScene(query);
}

function clearRow() {
  for (const route of ["row", "scene"]) requests[route]?.abort();
  for (const id of ["values", "downloads", "legend"]) $(id).replaceChildren();
  $("title").textContent = "Click a point";
  space.show(null);
}

async function showValues(query) {
  const { title, values, downloads } = await ask("row", query);
  $("title").textContent = title;
  for (const [name, text, about] of values) {
    $("values").append(element("tr", { title: about }, element("th", {}, name), element("td", {}, text)));
  }
  for (const [what, label] of Object.entries(downloads)) {
    $("downloads").append(element("a", { href: link("download", { ...query, what }) }, label));
  }
}

async function showScene(query) {
  $("legend").append("Integrating… A model's first use compiles it, for up to a minute.");
  const scene = await ask("scene", query).finally(() => $("legend").replaceChildren());
  $("view").hidden = !scene;
  if (!scene) return;
  space.show(scene);
  for (const { label, color } of scene.groups) {
    if (label) $("legend").append(legendEntry(label, color));
  }
  $("legend").append(element("span", { className: "hint" }, "Drag to turn, scroll to zoom."));
}

const showPointsAndRow = () => Promise.all([showPoints(), showRow()]);

function listenToControls() {
  $("controls").addEventListener("submit", (event) => {
    event.preventDefault();
    guarded(showPoints);
  });
  $("controls").addEventListener("change", ({ target }) => {
    if (target.id === "table") {
      openTable();
      guarded(showPointsAndRow);
    } else if (target.id !== "where") { // a filter waits until it is submitted
      guarded(showPoints);
    }
  });
  $("row").addEventListener("change", () => guarded(showRow));
}

async function start() {
  catalog = await ask("catalog", {});
  document.title = `${catalog.name} · torusweep`;
  $("name").textContent = catalog.name;
  $("description").textContent = catalog.description;
  if (!catalog.tables.length) throw new Error("This catalog has no tables.");
  for (const { name, count } of catalog.tables) {
    $("table").append(element("option", { value: name }, `${name} (${numeral(count)})`));
  }
  restoreControls();
  listenToControls();
  await showPointsAndRow();
}

guarded(start);
