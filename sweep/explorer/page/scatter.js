// The rows as points. They are written straight into pixels, which is quick with no graphics card.

import { INK, MUTED, Surface, clamp, numeral, roundStep } from "./surface.js";

// In pixels: the margins round the frame, and the room for each tick along x and along y.
const LEFT = 76;
const RIGHT = 40;
const TOP = 20;
const BOTTOM = 44;
const X_TICK_SPACING = 70;
const Y_TICK_SPACING = 45;
// In pixels. A click chooses the nearest point within this distance.
const MAX_CLICK_DISTANCE = 12;
// A point's diameter is this fraction of the mean spacing of those in view, within limits in pixels.
const POINT_FILL = 0.7;
const MIN_POINT_SIZE = 1.5;
const MAX_POINT_SIZE = 6;
// The ring round the chosen point lies on a wider white one, so that it shows on any colour.
const RING_RADIUS = 7;
const RING_STROKES = [["#fff", 5], ["#d55e00", 2.5]];

// More lines than this would hide the points. A label takes up this width and height, in pixels.
const MAX_RESONANCES = 18;
const LABEL_WIDTH = 34;
const LABEL_HEIGHT = 16;
const RESONANCE_COLOR = "rgba(60, 70, 85, 0.35)";

// Among more values than this, those so many interquartile ranges beyond a quartile are outliers.
const MIN_COUNT_FOR_OUTLIERS = 100;
const OUTLIER_RANGES = 10;
// The margin of the first view: a fraction of the values' range, or of the value if there is only one.
const MARGIN = 0.04;
const SINGLE_VALUE_MARGIN = 0.05;
// A span must stay well clear of the rounding of its ends, and of the range of a double.
const MIN_RELATIVE_MARGIN = 1e-10;
const MIN_RELATIVE_SPAN = 1e-12;
const MIN_SPAN = 1e-200;
const MAX_SPAN = 1e200;

// The span of the first view. It leaves out values that lie so far off that the rest would shrink to a line.
function firstSpan(values) {
  const known = values.filter(Number.isFinite).sort();
  if (!known.length) return [0, 1];
  const lowerQuartile = known[Math.floor(0.25 * known.length)];
  const upperQuartile = known[Math.floor(0.75 * known.length)];
  const mayHaveOutliers = known.length > MIN_COUNT_FOR_OUTLIERS && upperQuartile > lowerQuartile;
  const fence = mayHaveOutliers ? OUTLIER_RANGES * (upperQuartile - lowerQuartile) : Infinity;
  const low = known.find((value) => value >= lowerQuartile - fence);
  const high = known.findLast((value) => value <= upperQuartile + fence);
  const margin = marginAround(low, high);
  return [low - margin, high + margin];
}

function marginAround(low, high) {
  if (high > low) return Math.max(MARGIN * (high - low), MIN_RELATIVE_MARGIN * Math.abs(high));
  return high === 0 ? 1 : SINGLE_VALUE_MARGIN * Math.abs(high);
}

function isUsableSpan([low, high]) {
  const length = high - low;
  return length > MIN_RELATIVE_SPAN * Math.abs(high) && length > MIN_SPAN && length < MAX_SPAN;
}

// About `count` round numbers between two values, at least `minStep` apart.
function roundNumbers(first, last, count, minStep = 0) {
  const step = Math.max(roundStep((2 * (last - first)) / count), minStep);
  const start = Math.ceil(first / step);
  const length = Math.floor(last / step) - start + 1;
  return Array.from({ length }, (_, k) => (start + k) * step);
}

// Pairs of a place and its label. The places of a logarithmic axis are logarithms.
function ticks([low, high], isLog, count) {
  if (!isLog) return roundNumbers(low, high, count).map((value) => [value, numeral(value)]);
  const spansDecades = high - low > 2;
  if (spansDecades) return roundNumbers(low, high, count, 1).map((power) => [power, numeral(10 ** power)]);
  return roundNumbers(10 ** low, 10 ** high, count).map((value) => [Math.log10(value), numeral(value)]);
}

// A colour "#rrggbb" as an opaque pixel. It is little-endian, so its bytes are red, green, blue and then alpha.
function pixelOf(color) {
  const [red, green, blue] = color.match(/\w\w/g);
  return parseInt(`ff${blue}${green}${red}`, 16);
}

// For each line of pixels in a disc of this diameter, how many are left empty at either end.
function discInsets(size) {
  const radius = size / 2;
  return Int32Array.from({ length: size }, (_, line) =>
    Math.round(radius - Math.sqrt(radius ** 2 - (line + 0.5 - radius) ** 2)));
}

export class Scatter extends Surface {
  // `onPick` is called with the row of a point that is clicked.
  constructor(canvas, onPick) {
    super(canvas);
    this.onPick = onPick;
    this.points = null;
    this.chosenRow = null;
    this.resonances = [];
    this.isMoved = false;
  }

  // `axes` are a name and a flag `log` for each. A view that was moved stays where it is while they do.
  // Each of the `resonances` is a label, and the slope of a line from the origin.
  show(points, axes, resonances) {
    const hasSameAxes = JSON.stringify(axes) === JSON.stringify(this.axes);
    const x = axes[0].log ? points.x.map(Math.log10) : points.x;
    const y = axes[1].log ? points.y.map(Math.log10) : points.y;
    this.points = points;
    this.axes = axes;
    this.resonances = resonances;
    this.x = x;
    this.y = y;
    this.colors = Uint32Array.from(points.palette, pixelOf);
    this.placedCount = x.reduce((count, value, k) => (Number.isFinite(value + y[k]) ? count + 1 : count), 0);
    if (hasSameAxes && this.isMoved) this.redraw();
    else this.reset();
  }

  // Put a ring round the point of this row, or round none if it is null.
  choose(row) {
    this.chosenRow = row;
    this.redraw();
  }

  // Let the next points set the view, even on the same axes.
  forgetView() {
    this.isMoved = false;
  }

  reset() {
    if (!this.points) return;
    this.spans = [firstSpan(this.x), firstSpan(this.y)];
    this.isMoved = false;
    this.redraw();
  }

  // The width and height inside the frame, in pixels.
  get sides() {
    return [this.width - LEFT - RIGHT, this.height - TOP - BOTTOM];
  }

  // The values at the frame's top left corner, and the pixels for each unit along x and y.
  get mapping() {
    const [[left, right], [bottom, top]] = this.spans;
    const [width, height] = this.sides;
    return { left, top, xScale: width / (right - left), yScale: height / (top - bottom) };
  }

  place(x, y) {
    const { left, top, xScale, yScale } = this.mapping;
    return [LEFT + (x - left) * xScale, TOP + (top - y) * yScale];
  }

  drag(dx, dy) {
    if (!this.points) return;
    const { xScale, yScale } = this.mapping;
    const shifts = [-dx / xScale, dy / yScale];
    this.spans = this.spans.map((span, k) => span.map((end) => end + shifts[k]));
    this.isMoved = true;
  }

  // The values under the pointer stay under it.
  zoom(factor, pointerX, pointerY) {
    if (!this.points) return;
    const { left, top, xScale, yScale } = this.mapping;
    const fixed = [left + (pointerX - LEFT) / xScale, top - (pointerY - TOP) / yScale];
    const spans = this.spans.map((span, k) => span.map((end) => fixed[k] + (end - fixed[k]) / factor));
    if (!spans.every(isUsableSpan)) return;
    this.spans = spans;
    this.isMoved = true;
  }

  click(pointerX, pointerY) {
    if (!this.points) return;
    const { x, y } = this;
    const { left, top, xScale, yScale } = this.mapping;
    let nearest = -1;
    let leastSquare = MAX_CLICK_DISTANCE ** 2;
    for (let k = 0; k < x.length; k++) {
      const dx = LEFT + (x[k] - left) * xScale - pointerX;
      const dy = TOP + (top - y[k]) * yScale - pointerY;
      const square = dx ** 2 + dy ** 2;
      if (square <= leastSquare) {
        nearest = k;
        leastSquare = square;
      }
    }
    if (nearest >= 0) this.onPick(this.points.rows[nearest]);
  }

  draw() {
    if (!this.points) return;
    const visibleCount = this.countVisible();
    const hiddenCount = this.placedCount - visibleCount;
    if (hiddenCount) this.text(`${numeral(hiddenCount)} out of view`, this.width, this.height - 2, "right", "bottom");
    this.drawPoints(visibleCount);
    this.drawAxes();
    this.drawResonances();
    this.drawRing();
  }

  countVisible() {
    const { x, y } = this;
    const [[left, right], [bottom, top]] = this.spans;
    let count = 0;
    for (let k = 0; k < x.length; k++) {
      if (x[k] > left && x[k] < right && y[k] > bottom && y[k] < top) count++;
    }
    return count;
  }

  // All lengths here are in the screen's pixels.
  drawPoints(visibleCount) {
    const { x, y, colors, ratio } = this;
    const { shades } = this.points;
    const { left, top, xScale, yScale } = this.mapping;
    const [width, height] = this.sides.map((side) => Math.round(side * ratio));
    if (this.image?.width !== width || this.image?.height !== height) this.image = new ImageData(width, height);
    const pixels = new Uint32Array(this.image.data.buffer).fill(0);

    const spacing = Math.sqrt((width * height) / visibleCount);
    const size = Math.round(clamp(POINT_FILL * spacing, MIN_POINT_SIZE, MAX_POINT_SIZE * ratio));
    const insets = discInsets(size);
    const columnsPerUnit = xScale * ratio;
    const linesPerUnit = yScale * ratio;
    const toCorner = (size - 1) / 2;
    for (let k = 0; k < x.length; k++) {
      const column = (x[k] - left) * columnsPerUnit - toCorner;
      const line = (top - y[k]) * linesPerUnit - toCorner;
      const isInFrame = column >= 0 && column < width - size && line >= 0 && line < height - size;
      if (!isInFrame) continue;
      const color = colors[shades[k]];
      let start = (line | 0) * width + (column | 0); // "| 0" rounds down, and keeps the index an integer
      for (let down = 0; down < size; down++) {
        for (let across = insets[down]; across < size - insets[down]; across++) pixels[start + across] = color;
        start += width;
      }
    }
    this.context.putImageData(this.image, Math.round(LEFT * ratio), Math.round(TOP * ratio));
  }

  drawAxes() {
    const { context, spans, axes } = this;
    const [width, height] = this.sides;
    const base = TOP + height;
    this.line(LEFT, base, LEFT + width, base, MUTED);
    this.line(LEFT, TOP, LEFT, base, MUTED);
    for (const [value, label] of ticks(spans[0], axes[0].log, width / X_TICK_SPACING)) {
      const [x] = this.place(value, 0);
      this.line(x, base, x, base + 4, MUTED);
      this.text(label, x, base + 7, "center", "top");
    }
    for (const [value, label] of ticks(spans[1], axes[1].log, height / Y_TICK_SPACING)) {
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

  // The lowest orders whose labels fit along the frame.
  drawResonances() {
    const [[left, right], [bottom, top]] = this.spans;
    const labelPlaces = [];
    for (const [label, slope] of this.resonances) {
      if (labelPlaces.length === MAX_RESONANCES) break;
      const from = Math.max(left, bottom / slope, 0);
      const to = Math.min(right, top / slope);
      if (from >= to) continue;
      const [x, y] = this.place(to, slope * to);
      const overlaps = ([u, v]) => Math.abs(u - x) < LABEL_WIDTH && Math.abs(v - y) < LABEL_HEIGHT;
      if (labelPlaces.some(overlaps)) continue;
      labelPlaces.push([x, y]);
      this.line(...this.place(from, slope * from), x, y, RESONANCE_COLOR);
      const leavesAtTop = to < right;
      if (leavesAtTop) this.text(label, x, y - 2, "center", "bottom");
      else this.text(label, x + 3, y, "left", "middle");
    }
  }

  drawRing() {
    const index = this.chosenRow === null ? -1 : this.points.rows.indexOf(this.chosenRow);
    if (index < 0) return;
    const { context } = this;
    const [width, height] = this.sides;
    const [x, y] = this.place(this.x[index], this.y[index]);
    const isInFrame = x > LEFT && x < LEFT + width && y > TOP && y < TOP + height;
    if (!isInFrame) return;
    for (const [color, lineWidth] of RING_STROKES) {
      context.strokeStyle = color;
      context.lineWidth = lineWidth;
      context.beginPath();
      context.arc(x, y, RING_RADIUS, 0, 2 * Math.PI);
      context.stroke();
    }
  }
}
