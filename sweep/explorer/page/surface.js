// What both plots share: a canvas that follows its size and reports gestures, and round numbers for scales.

export const INK = "#1d2733";
export const MUTED = "#5b6675";
const FONT = "12px system-ui, sans-serif";

// In pixels. A press that moves less than this is a click.
const MAX_CLICK_TRAVEL = 4;
// In pixels. A smaller canvas has no room inside the margins of a plot.
const MIN_SIDE = 120;
// Some browsers count the wheel's movement in lines, which are taken to be this many pixels.
const PIXELS_PER_LINE = 30;
// The logarithm of the zoom for each pixel of the wheel's movement.
const ZOOM_RATE = 0.002;
// Numbers outside this range are written with an exponent.
const MIN_PLAIN_NUMBER = 1e-4;
const MAX_PLAIN_NUMBER = 1e7;

// Draws at most once a frame. A subclass defines `draw`, `drag`, `zoom` and `reset`, and perhaps `click`.
export class Surface {
  constructor(canvas) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d");
    new ResizeObserver(() => this.redraw()).observe(canvas);
    this.listenToPointer();
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaMode ? PIXELS_PER_LINE * event.deltaY : event.deltaY;
      this.zoom(Math.exp(-ZOOM_RATE * pixels), event.offsetX, event.offsetY);
      this.redraw();
    }, { passive: false });
    canvas.addEventListener("dblclick", () => this.reset());
  }

  listenToPointer() {
    const { canvas } = this;
    let last = null;
    let travelled = 0;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      last = event;
      travelled = 0;
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!last) return;
      const dx = event.clientX - last.clientX;
      const dy = event.clientY - last.clientY;
      last = event;
      travelled += Math.hypot(dx, dy);
      this.drag(dx, dy);
      this.redraw();
    });
    canvas.addEventListener("pointercancel", () => { last = null; });
    canvas.addEventListener("pointerup", (event) => {
      if (last && travelled < MAX_CLICK_TRAVEL) this.click?.(event.offsetX, event.offsetY);
      last = null;
    });
  }

  redraw() {
    if (this.isFrameRequested) return;
    this.isFrameRequested = true;
    requestAnimationFrame(() => {
      this.isFrameRequested = false;
      this.clear();
      if (this.width > MIN_SIDE && this.height > MIN_SIDE) this.draw();
    });
  }

  // Empty the canvas, and fit it to its size on the page. Each pixel of the page is `ratio` of the screen's.
  clear() {
    const { canvas, context } = this;
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    this.ratio = devicePixelRatio;
    const width = Math.round(this.width * this.ratio);
    const height = Math.round(this.height * this.ratio);
    if (canvas.width !== width || canvas.height !== height) {
      canvas.width = width;
      canvas.height = height;
    }
    context.setTransform(this.ratio, 0, 0, this.ratio, 0, 0);
    context.clearRect(0, 0, this.width, this.height);
    context.font = FONT;
  }

  line(x0, y0, x1, y1, color) {
    const { context } = this;
    context.strokeStyle = color;
    context.lineWidth = 1;
    context.beginPath();
    context.moveTo(x0, y0);
    context.lineTo(x1, y1);
    context.stroke();
  }

  text(words, x, y, align, baseline, color = MUTED) {
    const { context } = this;
    context.textAlign = align;
    context.textBaseline = baseline;
    context.fillStyle = color;
    context.fillText(words, x, y);
  }
}

export function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

// The largest of 1, 2 or 5 times a power of ten that is no more than `limit`.
export function roundStep(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  const factor = [5, 2].find((each) => each * power <= limit) ?? 1;
  return factor * power;
}

// A number as text, to so many significant digits.
export function numeral(value, digits = 12) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  if (size > 0 && (size < MIN_PLAIN_NUMBER || size >= MAX_PLAIN_NUMBER)) return rounded.toExponential();
  return rounded.toLocaleString("en", { maximumSignificantDigits: digits });
}
