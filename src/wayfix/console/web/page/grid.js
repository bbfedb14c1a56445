// The occupancy grid: an overview of all of it and, where that is too coarse, a sharper picture of the part in view.

import { getPicture } from "./robot.js";
import { boundsOf } from "./viewport.js";

const SETTLING = 250; // ms for which the view must rest before its part is fetched

export class GridLayer {
  #detail = null;
  #wanted = "";
  #timer;

  /** `grid` is as /api/map describes it. `onChange` is called when a sharper picture has come. */
  constructor(grid, overview, onChange) {
    this.grid = grid;
    this.overview = overview;
    this.onChange = onChange;
  }

  /** Return the grid's corners on the map. */
  corners() {
    const { width, height, resolution, origin: [x, y, yaw] } = this.grid;
    return [[0, 0], [width, 0], [0, height], [width, height]].map(([column, row]) => [
      x + resolution * (column * Math.cos(yaw) - row * Math.sin(yaw)),
      y + resolution * (column * Math.sin(yaw) + row * Math.cos(yaw)),
    ]);
  }

  /** Draw it on a context whose units are the map's metres. */
  draw(context, viewport) {
    const { width, height, resolution, origin: [x, y, yaw] } = this.grid;
    context.save();
    context.translate(x, y);
    context.rotate(yaw);
    context.scale(resolution, -resolution);
    const whole = { picture: this.overview, box: { column: 0, row: 0, columns: width, rows: height } };
    for (const { picture, box } of this.#detail ? [whole, this.#detail] : [whole]) {
      const screenPixels = viewport.scale * resolution * box.columns / picture.width;
      context.imageSmoothingEnabled = screenPixels < 2;
      context.imageSmoothingQuality = "high";
      context.drawImage(picture, box.column, -box.row - box.rows, box.columns, box.rows);
    }
    context.restore();
    this.#askForDetail(viewport);
  }

  #askForDetail(viewport) {
    const cellsInPixel = this.grid.width / this.overview.width;
    const isSharp = cellsInPixel === 1 || viewport.scale * this.grid.resolution * cellsInPixel < 1;
    const box = this.#boxInView(viewport);
    const query = isSharp || box.columns < 1 || box.rows < 1 ? "" : new URLSearchParams(box).toString();
    if (query === this.#wanted) {
      return;
    }
    this.#wanted = query;
    clearTimeout(this.#timer);
    if (query) {
      this.#timer = setTimeout(() => this.#fetchDetail(box, query), SETTLING);
    }
  }

  async #fetchDetail(box, query) {
    try {
      this.#detail = { picture: await getPicture(`/api/map.png?${query}`), box };
      this.onChange();
    } catch {
      // The overview is still there.
    }
  }

  /** Return the cells in view, widened to round numbers, so that following the robot seldom changes them. */
  #boxInView(viewport) {
    const { width, height, resolution, origin: [x0, y0, yaw] } = this.grid;
    const cells = viewport.corners().map(([x, y]) => [
      ((x - x0) * Math.cos(yaw) + (y - y0) * Math.sin(yaw)) / resolution,
      ((y - y0) * Math.cos(yaw) - (x - x0) * Math.sin(yaw)) / resolution,
    ]);
    const [left, bottom, right, top] = boundsOf(cells).map((cell) => cell / 256);
    const column = Math.max(256 * Math.floor(left), 0);
    const row = Math.max(256 * Math.floor(bottom), 0);
    const columns = Math.min(256 * Math.ceil(right), width) - column;
    const rows = Math.min(256 * Math.ceil(top), height) - row;
    return { column, row, columns, rows };
  }
}
