// Drawing the scene. Shapes are placed on the map, and their lines and dots are sized in pixels.

const SIGMAS_99 = 3.035; // the radius of the ellipse that holds 99 % of a Gaussian in the plane
const LONGEST_STEP = 1.5; // m of the trail that are drawn as a line. More is a jump.

const style = getComputedStyle(document.documentElement);

export function colour(name) {
  return style.getPropertyValue(`--${name}`);
}

export function drawScene(canvas, viewport, scene) {
  const context = prepared(canvas);
  const pen = new Pen(context, viewport);
  context.fillStyle = scene.grid ? colour("unknown") : "#f7f8fa";
  context.fillRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  if (scene.grid) {
    pen.inMetres(() => scene.grid.draw(context, viewport));
  } else {
    pen.squaredPaper();
  }

  for (const area of scene.marks.areas) {
    pen.area(area);
  }
  pen.dots(scene.frontier, "frontier", Math.max(0.15 * viewport.scale, 2));
  pen.trail(scene.trail);
  pen.dots(scene.closures, "closure", 6);
  for (const pose of scene.keyFrames) {
    pen.arrow(pose, "key-frame", 6);
  }
  for (const [kind, coordinates] of Object.entries(scene.scan)) {
    pen.dots(inPairs(coordinates), kind, 3.5);
  }
  for (const [name, pose] of Object.entries(scene.marks.poses)) {
    pen.arrow(pose, "faint", 9);
    pen.label(pose, name);
  }
  if (scene.robot) {
    pen.ellipse(scene.robot);
    pen.arrow(scene.robot.pose, scene.robot.status, 14);
  }
  if (scene.draft?.pose) {
    pen.arrow(scene.draft.pose, "ink", 18);
  } else if (scene.draft) {
    pen.area(scene.draft);
  }
  pen.scaleBar();
}

class Pen {
  constructor(context, viewport) {
    this.context = context;
    this.viewport = viewport;
  }

  inMetres(draw) {
    this.context.save();
    this.context.translate(...this.viewport.toScreen([0, 0]));
    this.context.scale(this.viewport.scale, -this.viewport.scale);
    draw();
    this.context.restore();
  }

  dots(points, hue, size) {
    this.context.fillStyle = colour(hue);
    for (const point of points) {
      const [left, top] = this.viewport.toScreen(point);
      this.context.fillRect(left - size / 2, top - size / 2, size, size);
    }
  }

  trail(points) {
    this.context.beginPath();
    points.forEach((point, i) => {
      const isJump = i === 0 || Math.hypot(point[0] - points[i - 1][0], point[1] - points[i - 1][1]) > LONGEST_STEP;
      this.context[isJump ? "moveTo" : "lineTo"](...this.viewport.toScreen(point));
    });
    this.#stroke("trail", 1.5);
  }

  area({ kind, name, polygon }) {
    this.context.beginPath();
    for (const corner of polygon) {
      this.context.lineTo(...this.viewport.toScreen(corner));
    }
    this.context.closePath();
    this.#tint(kind);
    this.label(polygon[0], name || kind);
  }

  arrow([x, y, yaw], hue, size) {
    const { context } = this;
    context.save();
    context.translate(...this.viewport.toScreen([x, y]));
    context.rotate(-yaw);
    context.beginPath();
    for (const [ahead, aside] of [[1, 0], [-0.7, 0.65], [-0.35, 0], [-0.7, -0.65]]) {
      context.lineTo(ahead * size, aside * size);
    }
    context.closePath();
    context.strokeStyle = "white";
    context.lineWidth = size / 5;
    context.stroke();
    context.fillStyle = colour(hue);
    context.fill();
    context.restore();
  }

  ellipse({ pose, covariance, status }) {
    if (!covariance) {
      return;
    }
    const [[xx, xy], [, yy]] = covariance;
    const spread = Math.hypot((xx - yy) / 2, xy);
    const radius = (variance) => Math.min(SIGMAS_99 * Math.sqrt(Math.max(variance, 0)) * this.viewport.scale, 1e5);
    const major = radius((xx + yy) / 2 + spread);
    const minor = radius((xx + yy) / 2 - spread);
    this.context.beginPath();
    this.context.ellipse(...this.viewport.toScreen(pose), major, minor, -Math.atan2(2 * xy, xx - yy) / 2, 0, 2 * Math.PI);
    this.#tint(status);
  }

  label(point, text) {
    const [left, top] = this.viewport.toScreen(point);
    this.context.fillStyle = colour("ink");
    this.context.fillText(text, left + 6, top - 8);
  }

  squaredPaper() {
    const step = this.#roundLength();
    const [[left, top], , , [right, bottom]] = this.viewport.corners();
    this.context.beginPath();
    for (let x = step * Math.floor(left / step); x < right; x += step) {
      this.context.moveTo(...this.viewport.toScreen([x, top]));
      this.context.lineTo(...this.viewport.toScreen([x, bottom]));
    }
    for (let y = step * Math.floor(bottom / step); y < top; y += step) {
      this.context.moveTo(...this.viewport.toScreen([left, y]));
      this.context.lineTo(...this.viewport.toScreen([right, y]));
    }
    this.#stroke("line", 1);
  }

  scaleBar() {
    const metres = this.#roundLength();
    const top = this.context.canvas.clientHeight - 14;
    this.context.fillStyle = colour("ink");
    this.context.fillRect(12, top, metres * this.viewport.scale, 3);
    this.context.fillText(`${metres} m`, 12, top - 5);
  }

  /** Return a round number of metres that is some 40 to 100 pixels long. */
  #roundLength() {
    const most = 100 / this.viewport.scale;
    const decade = 10 ** Math.floor(Math.log10(most));
    return Number((decade * [5, 2, 1].find((step) => step * decade <= most * 1.001)).toPrecision(1));
  }

  #tint(hue) {
    this.context.fillStyle = `${colour(hue)}38`;
    this.context.fill();
    this.#stroke(hue, 1.5);
  }

  #stroke(hue, width) {
    this.context.strokeStyle = colour(hue);
    this.context.lineWidth = width;
    this.context.stroke();
  }
}

/** Return the canvas's context, in CSS pixels, at the screen's own sharpness. */
function prepared(canvas) {
  const width = Math.round(canvas.clientWidth * devicePixelRatio);
  const height = Math.round(canvas.clientHeight * devicePixelRatio);
  if (canvas.width !== width || canvas.height !== height) {
    canvas.width = width;
    canvas.height = height;
  }
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.font = "13px system-ui, sans-serif";
  context.lineJoin = "round";
  return context;
}

function inPairs(coordinates) {
  return Array.from({ length: coordinates.length / 2 }, (_, i) => [coordinates[2 * i], coordinates[2 * i + 1]]);
}
