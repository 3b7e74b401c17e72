// The rows as points. They are written straight into pixels, which is quick with no graphics card.

import { INK, MUTED, Surface, numeral, roundStep } from "./surface.js";

const LEFT = 76, RIGHT = 40, TOP = 20, BOTTOM = 44;
const MOST_RESONANCES = 18, REACH = 12;

// The first view leaves out values that lie so far off that the rest would shrink to a line.
function extent(values) {
  const known = values.filter(Number.isFinite).sort(), count = known.length;
  if (!count) return [0, 1];
  const [first, third] = [0.25, 0.75].map((part) => known[Math.floor(part * count)]);
  const fence = (count > 100 && 10 * (third - first)) || Infinity;
  const low = known.find((value) => value >= first - fence), high = known.findLast((value) => value <= third + fence);
  const margin = Math.max(0.04 * (high - low), 1e-10 * Math.abs(high)) * (high > low) || 0.05 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

// Pairs of a place and its label. The places of a logarithmic axis are logarithms.
function ticks([low, high], log, count) {
  const decades = log && high - low > 2;
  const [first, last] = log && !decades ? [10 ** low, 10 ** high] : [low, high];
  const step = Math.max(roundStep((2 * (last - first)) / count), decades ? 1 : 0), start = Math.ceil(first / step);
  return Array.from({ length: Math.floor(last / step) - start + 1 }, (_, k) => (start + k) * step).map(
    (value) => [log && !decades ? Math.log10(value) : value, numeral(decades ? 10 ** value : value)]);
}

export class Scatter extends Surface {
  constructor(canvas, onPick) {
    super(canvas);
    Object.assign(this, { onPick, points: null, chosen: null, resonances: [] });
  }

  // `axes` are a name and a flag `log` for each. The view stays where it is while they do.
  show(points, axes) {
    const [x, y] = [points.x, points.y].map((values, k) => (axes[k].log ? values.map(Math.log10) : values));
    const same = JSON.stringify(axes) === JSON.stringify(this.axes);
    // Little-endian, so a pixel's bytes are red, green, blue and then alpha.
    const colors = Uint32Array.from(points.palette, (hex) => parseInt(`ff${hex.match(/\w\w/g).reverse().join("")}`, 16));
    Object.assign(this, { points, axes, x, y, colors });
    this.placed = x.reduce((sum, value, k) => sum + Number.isFinite(value + y[k]), 0);
    if (same && this.moved) this.redraw();
    else this.reset();
  }

  reset() {
    if (!this.points) return;
    [this.spans, this.moved] = [[extent(this.x), extent(this.y)], false];
    this.redraw();
  }

  get sides() { return [this.width - LEFT - RIGHT, this.height - TOP - BOTTOM]; }

  // The factors and offsets from values to places on the canvas.
  get mapping() {
    const [[left, right], [bottom, top]] = this.spans, [width, height] = this.sides;
    return { left, top, across: width / (right - left), down: height / (top - bottom) };
  }

  place(x, y) {
    const { left, top, across, down } = this.mapping;
    return [LEFT + (x - left) * across, TOP + (top - y) * down];
  }

  drag(dx, dy) {
    if (!this.points) return;
    const { across, down } = this.mapping, shifts = [-dx / across, dy / down];
    [this.spans, this.moved] = [this.spans.map((span, k) => span.map((end) => end + shifts[k])), true];
  }

  zoom(factor, px, py) {
    if (!this.points) return;
    const { left, top, across, down } = this.mapping, still = [left + (px - LEFT) / across, top - (py - TOP) / down];
    const spans = this.spans.map((span, k) => span.map((end) => still[k] + (end - still[k]) / factor));
    const usable = ([low, high]) => high - low > 1e-12 * Math.abs(high) && high - low > 1e-200 && high - low < 1e200;
    if (spans.every(usable)) [this.spans, this.moved] = [spans, true];
  }

  click(px, py) {
    if (!this.points) return;
    const { x, y } = this, { left, top, across, down } = this.mapping;
    let nearest = -1, least = REACH ** 2;
    for (let k = 0; k < x.length; k++) {
      const square = (LEFT + (x[k] - left) * across - px) ** 2 + (TOP + (top - y[k]) * down - py) ** 2;
      if (square <= least) [nearest, least] = [k, square];
    }
    if (nearest >= 0) this.onPick(this.points.rows[nearest]);
  }

  draw() {
    if (!this.points) return;
    const { context } = this, [width, height] = this.sides;
    this.drawPoints();
    this.drawAxes();
    this.drawResonances();
    const chosen = this.chosen === null ? -1 : this.points.rows.indexOf(this.chosen);
    const [x, y] = this.place(this.x[chosen], this.y[chosen]);
    if (!(x > LEFT && x < LEFT + width && y > TOP && y < TOP + height)) return;
    for (const [strokeStyle, lineWidth] of [["#fff", 5], ["#d55e00", 2.5]]) {
      Object.assign(context, { strokeStyle, lineWidth });
      context.beginPath();
      context.arc(x, y, 7, 0, 2 * Math.PI);
      context.stroke();
    }
  }

  drawPoints() {
    const { x, y, colors, ratio } = this, { shades } = this.points, { left, top, across, down } = this.mapping;
    const [width, height] = this.sides.map((side) => Math.round(side * ratio));
    if (this.image?.width !== width || this.image?.height !== height) this.image = new ImageData(width, height);
    const pixels = new Uint32Array(this.image.data.buffer).fill(0), [[, right], [bottom]] = this.spans;
    let visible = 0;
    for (let k = 0; k < x.length; k++) visible += x[k] > left && x[k] < right && y[k] > bottom && y[k] < top;
    const hidden = this.placed - visible;
    if (hidden) this.text(`${numeral(hidden)} out of view`, this.width, this.height - 2, "right", "bottom");
    // Points grow as they thin out.
    const size = Math.round(Math.min(Math.max(0.7 * Math.sqrt((width * height) / visible), 1.5), 6 * ratio));
    const insets = Int32Array.from({ length: size }, (_, row) =>
      Math.round(size / 2 - Math.sqrt((size / 2) ** 2 - (row + 0.5 - size / 2) ** 2)));
    const sx = across * ratio, sy = down * ratio, back = (size - 1) / 2;
    for (let k = 0; k < x.length; k++) {
      const column = (x[k] - left) * sx - back, line = (top - y[k]) * sy - back;
      if (!(column >= 0 && column < width - size && line >= 0 && line < height - size)) continue;
      const color = colors[shades[k]];
      for (let row = 0, at = (line | 0) * width + (column | 0); row < size; row++, at += width) {
        for (let step = insets[row]; step < size - insets[row]; step++) pixels[at + step] = color;
      }
    }
    this.context.putImageData(this.image, Math.round(LEFT * ratio), Math.round(TOP * ratio));
  }

  drawAxes() {
    const { context, spans, axes } = this, [width, height] = this.sides, base = TOP + height;
    this.line(LEFT, base, LEFT + width, base, MUTED);
    this.line(LEFT, TOP, LEFT, base, MUTED);
    for (const [value, label] of ticks(spans[0], axes[0].log, width / 70)) {
      const [x] = this.place(value, 0);
      this.line(x, base, x, base + 4, MUTED);
      this.text(label, x, base + 7, "center", "top");
    }
    for (const [value, label] of ticks(spans[1], axes[1].log, height / 45)) {
      const [, y] = this.place(0, value);
      this.line(LEFT - 4, y, LEFT, y, MUTED);
      this.text(label, LEFT - 7, y, "right", "middle");
    }
    this.text(axes[0].name, LEFT + width / 2, this.height - 2, "center", "bottom", INK);
    context.save();
    context.rotate(-Math.PI / 2);
    this.text(axes[1].name, -(TOP + height / 2), 0, "center", "top", INK);
    context.restore();
  }

  // The lowest orders whose labels fit along the frame. Each is a label, and the slope of a line from the origin.
  drawResonances() {
    const [[left, right], [bottom, top]] = this.spans, labelled = [];
    for (const [label, slope] of this.resonances) {
      const from = Math.max(left, bottom / slope, 0), to = Math.min(right, top / slope);
      if (from >= to || labelled.length === MOST_RESONANCES) continue;
      const [x, y] = this.place(to, slope * to), atTop = to < right;
      if (labelled.some(([u, v]) => Math.abs(u - x) < 34 && Math.abs(v - y) < 16)) continue;
      labelled.push([x, y]);
      this.line(...this.place(from, slope * from), x, y, "rgba(60, 70, 85, 0.35)");
      this.text(label, x + 3 * !atTop, y - 2 * atTop, atTop ? "center" : "left", atTop ? "bottom" : "middle");
    }
  }
}
