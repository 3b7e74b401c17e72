// One row in space, in parallel projection and to scale. A drag turns it.

import { INK, MUTED, Surface, numeral, roundStep } from "./surface.js";

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

function unitNormal([a, b, c]) {
  const [u, v] = [b, c].map((corner) => corner.map((value, k) => value - a[k]));
  const normal = [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]];
  return normal.map((value) => value / Math.hypot(...normal));
}

export class Space extends Surface {
  show(scene) {
    const low = [Infinity, Infinity, Infinity], high = low.map((end) => -end);
    const include = (point, radius = 0) => point.forEach((value, k) => {
      low[k] = Math.min(low[k], value - radius);
      high[k] = Math.max(high[k], value + radius);
    });
    const points = scene.groups.flatMap((group) => group.paths.flat()).filter((point) => !point.includes(null));
    points.forEach((point) => include(point));
    const away = (point) => Math.hypot(...point.map((value, k) => value - (low[k] + high[k]) / 2));
    const [body] = scene.marks.filter((mark) => "radius" in mark).sort((a, b) => away(a.at) - away(b.at));
    // The nearest body is brought into view, unless that would leave the lines too small to see.
    const size = Math.hypot(...high.map((value, k) => value - low[k]));
    if (body && away(body.at) < 8 * size) include(body.at, body.radius);
    this.scene = scene;
    this.centre = low.map((value, k) => (value + high[k]) / 2);
    this.reach = points.reduce((most, point) => Math.max(most, away(point)), 1e-300);
    if (body && away(body.at) < 8 * size) this.reach = Math.max(this.reach, away(body.at) + body.radius);
    if (this.azimuth === undefined) this.reset();
    this.magnification = 1;
    this.redraw();
  }

  reset() {
    Object.assign(this, { azimuth: -0.9, elevation: 0.4, magnification: 1 });
    this.redraw();
  }

  drag(dx, dy) {
    this.azimuth -= 0.01 * dx;
    this.elevation = Math.min(Math.max(this.elevation + 0.01 * dy, -Math.PI / 2), Math.PI / 2);
  }

  zoom(factor) {
    this.magnification = Math.min(Math.max(this.magnification * factor, 1e-3), 1e3);
  }

  draw() {
    if (!this.scene) return;
    const { azimuth, elevation, centre, scene } = this, { sin, cos } = Math;
    const right = [-sin(azimuth), cos(azimuth), 0];
    const up = [-cos(azimuth) * sin(elevation), -sin(azimuth) * sin(elevation), cos(elevation)];
    const out = [cos(azimuth) * cos(elevation), sin(azimuth) * cos(elevation), sin(elevation)];
    const scale = (0.47 * this.magnification * Math.min(this.width, this.height)) / this.reach;
    const x0 = this.width / 2 - scale * dot(centre, right), y0 = this.height / 2 + scale * dot(centre, up);
    const project = (point) => [x0 + scale * dot(point, right), y0 - scale * dot(point, up)];

    // From the back to the front: the lines behind each body, and then that body.
    const bodies = scene.marks.filter((mark) => "radius" in mark).sort((a, b) => dot(a.at, out) - dot(b.at, out));
    let behind = -Infinity;
    for (const body of [...bodies, null]) {
      const depth = body ? dot(body.at, out) : Infinity;
      this.drawLines(project, (point) => dot(point, out) >= behind && dot(point, out) < depth);
      if (body?.triangles) this.drawShape(body.triangles, project, out);
      else if (body) this.drawBody(...project(body.at), Math.max(scale * body.radius, 2.5));
      behind = depth;
    }
    for (const mark of scene.marks) {
      const [x, y] = project(mark.at), radius = scale * (mark.radius ?? 0);
      if (!("radius" in mark)) {
        this.line(x - 4, y, x + 4, y, INK);
        this.line(x, y - 4, x, y + 4, INK);
      }
      this.text(mark.name, x, y - radius - 6, "center", "bottom", INK);
    }
    this.drawGuides(right, up, scale);
  }

  drawLines(project, wanted) {
    const { context } = this;
    for (const { paths, color, width, alpha } of this.scene.groups) {
      Object.assign(context, { strokeStyle: color, lineWidth: width, globalAlpha: alpha, lineJoin: "round" });
      for (const path of paths) {
        let drawing = false;
        context.beginPath();
        for (let k = 1; k < path.length; k++) {
          const shown = path[k][0] !== null && path[k - 1][0] !== null && wanted(path[k]);
          if (shown && !drawing) context.moveTo(...project(path[k - 1]));
          if (shown) context.lineTo(...project(path[k]));
          drawing = shown;
        }
        context.stroke();
      }
    }
    context.globalAlpha = 1;
  }

  drawBody(x, y, radius) {
    const { context } = this;
    context.fillStyle = context.createRadialGradient(x - radius / 3, y - radius / 3, 0, x, y, radius);
    context.fillStyle.addColorStop(0, "#e3e5e8");
    context.fillStyle.addColorStop(1, "#6f757d");
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fill();
  }

  // The faces that are turned to the viewer, the furthest first, each shaded by its slant.
  drawShape(triangles, project, out) {
    const { context } = this;
    const faces = triangles.map((corners) => ({
      corners,
      facing: dot(unitNormal(corners), out),
      depth: corners.reduce((sum, corner) => sum + dot(corner, out), 0),
    }));
    context.lineWidth = 0.5;
    for (const { corners, facing } of faces.filter((face) => face.facing > 0).sort((a, b) => a.depth - b.depth)) {
      context.fillStyle = context.strokeStyle = `hsl(215 6% ${46 + 44 * facing}%)`;
      context.beginPath();
      corners.forEach((corner) => context.lineTo(...project(corner)));
      context.closePath();
      context.fill();
      context.stroke();
    }
  }

  // The directions of the axes, and a bar for scale.
  drawGuides(right, up, scale) {
    const x = 40, y = this.height - 34, length = roundStep(120 / scale), end = this.width - 14;
    [..."xyz"].forEach((name, k) => {
      this.line(x, y, x + 22 * right[k], y - 22 * up[k], MUTED);
      this.text(name, x + 30 * right[k], y - 30 * up[k], "center", "middle");
    });
    this.line(end - length * scale, y + 20, end, y + 20, MUTED);
    this.text(`${numeral(length)} ${this.scene.unit}`, end, y + 16, "right", "bottom");
  }
}
