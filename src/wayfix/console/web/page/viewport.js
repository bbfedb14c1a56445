// Which part of the map frame is on the canvas. Points are [x, y]: in metres on the map, and in CSS pixels on screen.

const MIN_SCALE = 0.01; // pixels a metre
const MAX_SCALE = 400;
const MARGIN = 0.94; // of the canvas that a fitted map fills

export class Viewport {
  centre = [0, 0];
  scale = 40;

  constructor(canvas) {
    this.canvas = canvas;
  }

  toMap([left, top]) {
    const x = this.centre[0] + (left - this.canvas.clientWidth / 2) / this.scale;
    const y = this.centre[1] - (top - this.canvas.clientHeight / 2) / this.scale;
    return [x, y];
  }

  toScreen([x, y]) {
    const left = this.canvas.clientWidth / 2 + (x - this.centre[0]) * this.scale;
    const top = this.canvas.clientHeight / 2 - (y - this.centre[1]) * this.scale;
    return [left, top];
  }

  /** Return the canvas's corners on the map. */
  corners() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    return [[0, 0], [width, 0], [0, height], [width, height]].map((corner) => this.toMap(corner));
  }

  /** Move the map along with a pointer that has gone from one place on screen to another. */
  drag(from, to) {
    this.centre = [this.centre[0] - (to[0] - from[0]) / this.scale, this.centre[1] + (to[1] - from[1]) / this.scale];
  }

  /** Zoom, and keep what is under a place on screen there. */
  zoom(factor, place = this.toScreen(this.centre)) {
    const held = this.toMap(place);
    this.scale = Math.min(Math.max(this.scale * factor, MIN_SCALE), MAX_SCALE);
    this.drag(this.toScreen(held), place);
  }

  fit(points) {
    const [left, bottom, right, top] = boundsOf(points);
    this.centre = [(left + right) / 2, (bottom + top) / 2];
    const across = this.canvas.clientWidth / (right - left);
    const down = this.canvas.clientHeight / (top - bottom);
    this.scale = Math.min(Math.max(MARGIN * Math.min(across, down), MIN_SCALE), MAX_SCALE);
  }
}

/** Return the least x and y of some points, and then the greatest. */
export function boundsOf(points) {
  let bounds = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points) {
    bounds = [Math.min(bounds[0], x), Math.min(bounds[1], y), Math.max(bounds[2], x), Math.max(bounds[3], y)];
  }
  return bounds;
}
