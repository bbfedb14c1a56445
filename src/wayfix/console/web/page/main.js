// Joins the page's parts: what the robot sends is drawn, and what the user does is sent.

import { drawScene } from "./drawing.js";
import { listenToGestures } from "./gestures.js";
import { GridLayer } from "./grid.js";
import { byId, say, showEvents, showMarks, showOffline, showView } from "./panel.js";
import { Part, ask, getJson, getPicture, watch } from "./robot.js";
import { Viewport } from "./viewport.js";

const TRAIL_SPACING = 0.2; // m
const TRAIL_LENGTH = 20000; // points
const PICTURE_PERIOD = 400; // ms
const ROOM = 4; // m that are shown round the robot where there is no grid
const HINTS = {
  pose: "Drag from where the robot is, the way that it faces.",
  name: "Type a name. Then drag from the place, the way that it faces, or teach where the robot stands.",
  ignored: "Drag over an area that changes often.",
  erased: "Drag over things that are not there.",
};

const canvas = byId("map");
export const viewport = new Viewport(canvas);
export const scene = {
  grid: null,
  trail: [],
  closures: [],
  frontier: [],
  keyFrames: [],
  marks: { poses: {}, areas: [] },
  scan: {},
  robot: null,
  draft: null,
};
let framing = "fit"; // or "follow", or "free" once the user has moved the map
let shownFloor = "";
let isDrawDue = false;

// Drawing

function redraw() {
  if (!isDrawDue) {
    isDrawDue = true;
    requestAnimationFrame(draw);
  }
}

function draw() {
  isDrawDue = false;
  if (page.tool === "move") { // The map holds still while the user draws on it.
    frame();
  }
  drawScene(canvas, viewport, scene);
}

function frame() {
  if (framing === "follow" && scene.robot) {
    viewport.centre = scene.robot.pose.slice(0, 2);
  } else if (framing === "fit") {
    const [x, y] = scene.robot?.pose ?? [0, 0];
    const robot = scene.robot ? [[x, y]] : [];
    const surroundings = [[x - ROOM, y - ROOM], [x + ROOM, y + ROOM]];
    viewport.fit(scene.grid ? [...scene.grid.corners(), ...robot] : [...scene.trail, ...surroundings]);
  }
}

function setFraming(choice) {
  framing = choice;
  byId("follow").setAttribute("aria-pressed", framing === "follow");
  frame();
  redraw();
}

// From the robot

const parts = {
  map: new Part(async () => {
    const { grid, trail, closures = [], frontier = [], key_frames: keyFrames = [] } = await getJson("/api/map");
    const layer = grid && new GridLayer(grid, await getPicture("/api/map.png"), redraw);
    Object.assign(scene, { grid: layer, trail, closures, frontier, keyFrames });
    document.body.classList.toggle("has-key-frames", keyFrames.length > 0);
    redraw();
  }),
  marks: new Part(async () => {
    scene.marks = await getJson("/api/marks");
    showMarks(scene.marks, {
      remove: (marks) => command("DELETE", "/api/marks", marks, "The mark is deleted."),
      placeRobot: (name) => command("POST", "/api/pose", { name, floor: shownFloor }, "The pose is set."),
    });
    redraw();
  }),
  events: new Part(async () => showEvents(await getJson("/api/events"))),
};

const picture = new Part(async () => {
  const image = byId("picture");
  const old = image.src;
  image.src = URL.createObjectURL(await (await ask("GET", "/api/picture.jpg")).blob());
  image.hidden = false;
  URL.revokeObjectURL(old);
});

function takeView(view) {
  showView(view);
  shownFloor = view.shown_floor;
  scene.robot = robotIn(view);
  scene.scan = scene.robot ? view.scan ?? {} : {};
  if (scene.robot && scene.robot.status !== "lost") {
    extendTrail(scene.robot.pose);
  }
  for (const [name, part] of Object.entries(parts)) {
    part.update(view.revisions[name]);
  }
  if (view.has_picture) {
    picture.update(Math.floor(Date.now() / PICTURE_PERIOD));
  }
  redraw();
}

function robotIn({ mode, mapping_pose: mappingPose, pose }) {
  if (mode !== "localizing") {
    return mappingPose ? { pose: mappingPose, status: mode } : null;
  }
  const { x, y, yaw, covariance, status } = pose;
  return status === "initializing" ? null : { pose: [x, y, yaw], covariance, status };
}

function extendTrail([x, y]) {
  const last = scene.trail.at(-1);
  if (!last || Math.hypot(x - last[0], y - last[1]) > TRAIL_SPACING) {
    scene.trail = [...scene.trail.slice(-TRAIL_LENGTH), [x, y]];
  }
}

function loseRobot() {
  showOffline();
  for (const part of Object.values(parts)) {
    part.forget(); // A robot that has restarted counts its revisions anew.
  }
}

// From the user

/** Send a command, and say how it went. `done` is the words for success, or makes them of the answer. */
async function command(method, path, body, done) {
  try {
    const answer = await (await ask(method, path, body)).json();
    say(typeof done === "string" ? done : done(answer));
  } catch (error) {
    say(error instanceof TypeError ? "The robot cannot be reached." : error.message, { isError: true });
  }
}

function chooseTool(tool) {
  page.tool = tool;
  canvas.dataset.tool = tool;
  for (const button of document.querySelectorAll("button[data-tool]")) {
    button.setAttribute("aria-pressed", button.dataset.tool === tool);
  }
  byId("name").hidden = tool !== "name";
  byId("teach").hidden = tool !== "name";
  say(HINTS[tool] ?? "");
}

function send(drawn) {
  const tool = page.tool;
  const name = byId("name").value.trim();
  if (!drawn || (tool === "name" && !name)) {
    say(HINTS[tool], { isError: true });
    return;
  }
  chooseTool("move"); // so that the next touch cannot misplace the robot
  if (tool === "pose") {
    const [x, y, yaw] = drawn.pose;
    command("POST", "/api/pose", { x, y, yaw, floor: shownFloor }, "The pose is set.");
  } else if (tool === "name") {
    command("POST", "/api/marks", { poses: { [name]: drawn.pose } }, "The pose is named.");
  } else {
    command("POST", "/api/marks", { areas: [drawn] }, `The area is ${tool}.`);
  }
}

const page = {
  tool: "move",
  onMove: ({ isZoom }) => setFraming(isZoom && framing === "follow" ? "follow" : "free"),
  onDone: send,
  onDraft(draft) {
    scene.draft = draft;
    redraw();
  },
};

function zoomBy(factor) {
  viewport.zoom(factor);
  page.onMove({ isZoom: true });
}

const clicks = {
  "zoom-in": () => zoomBy(1.6),
  "zoom-out": () => zoomBy(1 / 1.6),
  fit: () => setFraming("fit"),
  follow: () => setFraming(framing === "follow" ? "free" : "follow"),
  search: () => command("POST", "/api/pose", { search: true }, "The robot is searching."),
  teach: () => command("POST", "/api/teach", { name: byId("name").value }, "The pose and its scan are taught."),
  save: () => command("POST", "/api/save", null, "The map is being made. You may drive on."),
  incident: () => command("POST", "/api/incident", null, ({ folder }) => `Saving the last minutes in ${folder}`),
};
for (const [id, onClick] of Object.entries(clicks)) {
  byId(id).addEventListener("click", onClick);
}
for (const button of document.querySelectorAll("button[data-tool]")) {
  button.addEventListener("click", () => chooseTool(button.dataset.tool));
}
byId("floor").addEventListener("change", ({ target }) => {
  command("POST", "/api/pose", { floor: target.value }, "The floor is set.");
});

history.replaceState(null, "", "/"); // The token is in a cookie by now.
chooseTool("move");
listenToGestures(canvas, viewport, page);
new ResizeObserver(redraw).observe(canvas);
watch(takeView, loseRobot);
