// A canvas that follows its size, draws at most once a frame, and reports drags, clicks and the wheel.

export const INK = "#1d2733";
export const MUTED = "#5b6675";
export const FONT = "12px system-ui, sans-serif";

export class Surface {
  constructor(canvas) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d");
    new ResizeObserver(() => this.redraw()).observe(canvas);
    let last = null, travelled = 0;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      [last, travelled] = [event, 0];
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!last) return;
      const dx = event.clientX - last.clientX, dy = event.clientY - last.clientY;
      [last, travelled] = [event, travelled + Math.hypot(dx, dy)];
      this.drag(dx, dy);
      this.redraw();
    });
    canvas.addEventListener("pointercancel", () => { last = null; });
    canvas.addEventListener("pointerup", (event) => {
      if (last && travelled < 4) this.click?.(event.offsetX, event.offsetY);
      last = null;
    });
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoom(Math.exp(-0.002 * pixels), event.offsetX, event.offsetY);
      this.redraw();
    }, { passive: false });
    canvas.addEventListener("dblclick", () => this.reset());
  }

  redraw() {
    this.frame ||= requestAnimationFrame(() => {
      const { canvas, context } = this;
      this.frame = 0;
      [this.width, this.height, this.ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
      const [width, height] = [this.width, this.height].map((side) => Math.round(side * this.ratio));
      if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
      context.setTransform(this.ratio, 0, 0, this.ratio, 0, 0);
      context.clearRect(0, 0, this.width, this.height);
      context.font = FONT;
      if (this.width > 120 && this.height > 120) this.draw();
    });
  }

  line(x0, y0, x1, y1, color) {
    const { context } = this;
    Object.assign(context, { strokeStyle: color, lineWidth: 1 });
    context.beginPath();
    context.moveTo(x0, y0);
    context.lineTo(x1, y1);
    context.stroke();
  }

  text(words, x, y, textAlign, textBaseline, fillStyle = MUTED) {
    Object.assign(this.context, { textAlign, textBaseline, fillStyle });
    this.context.fillText(words, x, y);
  }
}

// The largest of 1, 2 or 5 times a power of ten that is no more than `most`.
export function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((factor) => factor * power <= most) ?? 1);
}

export function numeral(value, digits = 12) {
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  if (size && (size < 1e-4 || size >= 1e7)) return rounded.toExponential();
  return rounded.toLocaleString("en", { maximumSignificantDigits: digits });
}
