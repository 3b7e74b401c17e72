// One row in space, in parallel projection and to scale. A drag turns it.

import { INK, MUTED, Surface, clamp, numeral, roundStep } from "./surface.js";

// In radians: the first direction of view, and the turn for each pixel of a drag.
const FIRST_AZIMUTH = -0.9;
const FIRST_ELEVATION = 0.4;
const TURN_PER_PIXEL = 0.01;
const MAX_MAGNIFICATION = 1e3;
// The sphere round the scene has this radius, as a fraction of the canvas's shorter side.
const SCENE_RADIUS = 0.47;
// In diagonals of the box round the lines. To bring a farther body into view would leave them too small to see.
const MAX_BODY_DISTANCE = 8;
// Stands for the radius of a scene that is a single point.
const TINY = 1e-300;
// In pixels: the least radius of a body, half a libration point's cross, and the longest bar for scale.
const MIN_BODY_RADIUS = 2.5;
const CROSS_ARM = 4;
const MAX_BAR_LENGTH = 120;

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const minus = (a, b) => a.map((value, k) => value - b[k]);
const distance = (a, b) => Math.hypot(...minus(a, b));
// A mark is a body or a libration point. A position that could not be integrated holds null.
const isBody = (mark) => "radius" in mark;
const isKnown = (point) => !point.includes(null);

function unitNormal([a, b, c]) {
  const u = minus(b, a);
  const v = minus(c, a);
  const normal = [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]];
  const length = Math.hypot(...normal);
  return normal.map((value) => value / length);
}

// A box along the axes, which grows to hold what is added.
class Box {
  low = [Infinity, Infinity, Infinity];
  high = [-Infinity, -Infinity, -Infinity];

  add(point, radius = 0) {
    point.forEach((value, k) => {
      this.low[k] = Math.min(this.low[k], value - radius);
      this.high[k] = Math.max(this.high[k], value + radius);
    });
  }

  get centre() {
    return this.low.map((value, k) => (value + this.high[k]) / 2);
  }

  get diagonal() {
    return distance(this.high, this.low);
  }
}

// The sphere that holds a scene's lines, and its nearest body too unless that is far off.
function boundingSphere({ groups, marks }) {
  const points = groups.flatMap((group) => group.paths.flat()).filter(isKnown);
  const box = new Box();
  for (const point of points) box.add(point);
  const [body] = marks.filter(isBody).sort((a, b) => distance(a.at, box.centre) - distance(b.at, box.centre));
  const showsBody = body !== undefined && distance(body.at, box.centre) < MAX_BODY_DISTANCE * box.diagonal;
  if (showsBody) box.add(body.at, body.radius);

  const { centre } = box;
  let radius = points.reduce((greatest, point) => Math.max(greatest, distance(point, centre)), TINY);
  if (showsBody) radius = Math.max(radius, distance(body.at, centre) + body.radius);
  return { centre, radius };
}

export class Space extends Surface {
  scene = null;
  azimuth = FIRST_AZIMUTH;
  elevation = FIRST_ELEVATION;
  magnification = 1;

  // Show a scene from the same direction as the last one, or nothing if it is null.
  show(scene) {
    this.scene = scene;
    if (scene) this.sphere = boundingSphere(scene);
    this.magnification = 1;
    this.redraw();
  }

  reset() {
    this.azimuth = FIRST_AZIMUTH;
    this.elevation = FIRST_ELEVATION;
    this.magnification = 1;
    this.redraw();
  }

  drag(dx, dy) {
    this.azimuth -= TURN_PER_PIXEL * dx;
    this.elevation = clamp(this.elevation + TURN_PER_PIXEL * dy, -Math.PI / 2, Math.PI / 2);
  }

  zoom(factor) {
    this.magnification = clamp(this.magnification * factor, 1 / MAX_MAGNIFICATION, MAX_MAGNIFICATION);
  }

  // The directions to the right, up and out of the screen, the pixels for each unit, and the projection.
  get camera() {
    const { azimuth, elevation } = this;
    const { centre, radius } = this.sphere;
    const { sin, cos } = Math;
    const right = [-sin(azimuth), cos(azimuth), 0];
    const up = [-cos(azimuth) * sin(elevation), -sin(azimuth) * sin(elevation), cos(elevation)];
    const out = [cos(azimuth) * cos(elevation), sin(azimuth) * cos(elevation), sin(elevation)];
    const scale = (SCENE_RADIUS * this.magnification * Math.min(this.width, this.height)) / radius;
    const originX = this.width / 2 - scale * dot(centre, right);
    const originY = this.height / 2 + scale * dot(centre, up);
    const project = (point) => [originX + scale * dot(point, right), originY - scale * dot(point, up)];
    return { right, up, out, scale, project };
  }

  draw() {
    if (!this.scene) return;
    const { camera } = this;
    const { marks } = this.scene;
    const nearness = (body) => dot(body.at, camera.out);

    // From the back to the front: the lines behind each body, and then that body.
    let back = -Infinity;
    for (const body of marks.filter(isBody).sort((a, b) => nearness(a) - nearness(b))) {
      this.drawLines(camera, back, nearness(body));
      if (body.triangles) this.drawMesh(camera, body.triangles);
      else this.drawSphere(camera, body);
      back = nearness(body);
    }
    this.drawLines(camera, back, Infinity);
    for (const mark of marks) this.drawName(camera, mark);
    this.drawGuides(camera);
  }

  // The parts of the lines between two planes that are parallel to the screen.
  drawLines({ project, out }, back, front) {
    const { context } = this;
    context.lineJoin = "round";
    for (const { paths, color, width, alpha } of this.scene.groups) {
      context.strokeStyle = color;
      context.lineWidth = width;
      context.globalAlpha = alpha;
      for (const path of paths) {
        let wasShown = false;
        context.beginPath();
        for (let k = 1; k < path.length; k++) {
          const nearness = dot(path[k], out);
          const isShown = isKnown(path[k - 1]) && isKnown(path[k]) && nearness >= back && nearness < front;
          if (isShown && !wasShown) context.moveTo(...project(path[k - 1]));
          if (isShown) context.lineTo(...project(path[k]));
          wasShown = isShown;
        }
        context.stroke();
      }
    }
    context.globalAlpha = 1;
  }

  drawSphere({ project, scale }, body) {
    const { context } = this;
    const [x, y] = project(body.at);
    const radius = Math.max(scale * body.radius, MIN_BODY_RADIUS);
    const shading = context.createRadialGradient(x - radius / 3, y - radius / 3, 0, x, y, radius);
    shading.addColorStop(0, "#e3e5e8");
    shading.addColorStop(1, "#6f757d");
    context.fillStyle = shading;
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fill();
  }

  // The faces that are turned to the viewer, the furthest first, each shaded by its slant.
  drawMesh({ project, out }, triangles) {
    const { context } = this;
    const faces = triangles.map((corners) => ({
      corners,
      facing: dot(unitNormal(corners), out),
      nearness: corners.reduce((sum, corner) => sum + dot(corner, out), 0),
    }));
    const visible = faces.filter(({ facing }) => facing > 0).sort((a, b) => a.nearness - b.nearness);
    context.lineWidth = 0.5;
    for (const { corners, facing } of visible) {
      const shade = `hsl(215 6% ${46 + 44 * facing}%)`;
      context.fillStyle = shade;
      context.strokeStyle = shade;
      context.beginPath();
      for (const corner of corners) context.lineTo(...project(corner));
      context.closePath();
      context.fill();
      context.stroke();
    }
  }

  // A libration point gets a cross under its name.
  drawName({ project, scale }, mark) {
    const [x, y] = project(mark.at);
    if (!isBody(mark)) {
      this.line(x - CROSS_ARM, y, x + CROSS_ARM, y, INK);
      this.line(x, y - CROSS_ARM, x, y + CROSS_ARM, INK);
    }
    const radius = isBody(mark) ? scale * mark.radius : 0;
    this.text(mark.name, x, y - radius - 6, "center", "bottom", INK);
  }

  // The directions of the axes in the lower left corner, and a bar for scale in the lower right.
  drawGuides({ right, up, scale }) {
    const x = 40;
    const y = this.height - 34;
    ["x", "y", "z"].forEach((name, k) => {
      this.line(x, y, x + 22 * right[k], y - 22 * up[k], MUTED);
      this.text(name, x + 30 * right[k], y - 30 * up[k], "center", "middle");
    });
    const length = roundStep(MAX_BAR_LENGTH / scale);
    const end = this.width - 14;
    this.line(end - length * scale, y + 20, end, y + 20, MUTED);
    this.text(`${numeral(length)} ${this.scene.unit}`, end, y + 16, "right", "bottom");
  }
}
