// The controls. Text from a catalog reaches the page only as text nodes and properties, never as markup.

import { Scatter } from "./scatter.js";
import { Space } from "./space.js";
import { numeral } from "./surface.js";

const $ = (id) => document.getElementById(id);
const FIELDS = ["table", "x", "y", "color", "scale", "where", "row"], SWITCHES = ["logx", "logy", "resonances"];
const scatter = new Scatter($("scatter"), (row) => { $("row").value = row; guarded(showRow); });
const space = new Space($("space"));
const latest = {};
let catalog;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function entry(label, color) {
  const dot = element("span", { className: "dot" });
  dot.style.background = color;
  return element("span", { className: "entry" }, dot, label);
}

const link = (name, query) => `${name}?${new URLSearchParams(query)}`;
const chosen = (...ids) => Object.fromEntries(ids.map((id) => [id, $(id).value]));
const table = () => catalog.tables.find(({ name }) => name === $("table").value);

// A newer question of the same kind cancels an older one, so answers cannot arrive out of order.
async function ask(name, query) {
  latest[name]?.abort();
  const { signal } = (latest[name] = new AbortController());
  const reply = await fetch(link(name, query), { signal }).catch((error) => {
    throw signal.aborted ? error : new Error("No answer came. Is torusweep explore still running?");
  });
  if (!reply.ok) throw new Error((await reply.json()).error);
  return name === "points" ? reply.arrayBuffer() : reply.json();
}

async function guarded(work) {
  $("problem").hidden = true;
  try {
    await work();
  } catch (error) {
    if (error.name !== "AbortError") Object.assign($("problem"), { textContent: error.message, hidden: false });
  }
}

function remember() {
  const switches = Object.fromEntries(SWITCHES.map((id) => [id, $(id).checked]));
  history.replaceState(null, "", link("#", { ...chosen(...FIELDS), ...switches }).replace("?", ""));
}

function openTable() {
  const { columns, view } = table();
  ["x", "y", "color"].forEach((id, k) => {
    const usable = columns.filter(({ text }) => id === "color" || !text);
    $(id).replaceChildren(...usable.map(({ name, about }) => element("option", { value: name, title: about }, name)));
    $(id).value = view[k];
  });
  $("where").value = $("row").value = "";
  $("logx").checked = $("logy").checked = false;
  scatter.moved = false;
}

function unpack(buffer) {
  const start = 8 + new DataView(buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(buffer.slice(8, start))), { count } = header;
  const [x, y, rows] = [0, 1, 2].map((k) => new Float64Array(buffer, start + 8 * count * k, count));
  return { ...header, x, y, rows, shades: new Uint8Array(buffer, start + 24 * count, count) };
}

function showKey({ palette, labels, range, log }) {
  const name = element("b", {}, $("color").value + (log ? " (log)" : ""));
  if (labels) return $("key").replaceChildren(name, ...labels.map((label, k) => entry(label, palette[k])));
  const ramp = element("span", { className: "ramp" }), [low, high] = range.map((end) => numeral(end, 6));
  ramp.style.background = `linear-gradient(to right, ${palette.slice(0, -1)})`;
  $("key").replaceChildren(name, element("span", {}, low), ramp, element("span", {}, high));
}

function resonanceLines(axes) {
  const names = axes.map(({ name, log }) => !log && name).join();
  $("resonances").disabled = !["omega0,omega1", "omega1,omega0"].includes(names);
  if ($("resonances").disabled || !$("resonances").checked) return [];
  return catalog.resonances.map(([p, q]) => [`${p}:${q}`, names === "omega0,omega1" ? q / p : p / q]);
}

async function showPoints() {
  const query = chosen("table", "x", "y", "color", "scale", "where");
  const axes = ["x", "y"].map((id) => ({ name: $(id).value, log: $(`log${id}`).checked }));
  const points = unpack(await ask("points", query));
  scatter.resonances = resonanceLines(axes);
  scatter.show(points, axes);
  showKey(points);
  const drawn = scatter.placed < points.matched ? `, ${numeral(scatter.placed)} drawn` : "";
  $("count").textContent = `${numeral(points.matched)} of ${numeral(table().count)} rows${drawn}`;
  $("rows").href = link("download", { table: query.table, where: query.where, what: "rows" });
  remember();
}

async function showRow() {
  const query = chosen("table", "row");
  for (const name of ["row", "scene"]) latest[name]?.abort();
  for (const id of ["values", "downloads", "legend"]) $(id).replaceChildren();
  space.scene = null;
  space.redraw();
  scatter.chosen = query.row ? Number(query.row) : null;
  scatter.redraw();
  remember();
  $("title").textContent = "Click a point";
  $("view").hidden ||= !query.row;
  if (!query.row) return;
  const { title, values, downloads } = await ask("row", query);
  $("title").textContent = title;
  $("values").append(...values.map(([name, text, about]) =>
    element("tr", { title: about }, element("th", {}, name), element("td", {}, text))));
  $("downloads").append(...Object.entries(downloads).map(([what, label]) =>
    element("a", { href: link("download", { ...query, what }) }, label)));
  $("legend").append("Integrating… A model's first use compiles it, for up to a minute.");
  const scene = await ask("scene", query).finally(() => $("legend").replaceChildren());
  $("view").hidden = !scene;
  if (!scene) return;
  space.show(scene);
  $("legend").append(
    ...scene.groups.filter(({ label }) => label).map(({ label, color }) => entry(label, color)),
    element("span", { className: "hint" }, "Drag to turn, scroll to zoom."));
}

async function start() {
  catalog = await ask("catalog", {});
  document.title = `${catalog.name} · torusweep`;
  $("name").textContent = catalog.name;
  $("description").textContent = catalog.description;
  if (!catalog.tables.length) throw new Error("This catalog has no tables.");
  $("table").append(...catalog.tables.map(({ name, count }) =>
    element("option", { value: name }, `${name} (${numeral(count)})`)));

  const saved = new URLSearchParams(location.hash.slice(1));
  for (const id of FIELDS) {
    const known = !$(id).options || [...$(id).options].some(({ value }) => value === saved.get(id));
    if (saved.has(id) && known) $(id).value = saved.get(id);
    if (id === "table") openTable();
  }
  for (const id of SWITCHES.filter((id) => saved.has(id))) $(id).checked = saved.get(id) === "true";

  const showBoth = () => Promise.all([showPoints(), showRow()]);
  $("controls").addEventListener("submit", (event) => { event.preventDefault(); guarded(showPoints); });
  $("controls").addEventListener("change", ({ target }) => {
    if (target.id === "table") openTable();
    if (target.id !== "where") guarded(target.id === "table" ? showBoth : showPoints);
  });
  $("row").addEventListener("change", () => guarded(showRow));
  await showBoth();
}

guarded(start);
