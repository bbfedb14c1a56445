// The words round the map. All that comes from the robot is set as text, never as HTML.

import { colour } from "./drawing.js";

const MESSAGE_LIFE = 5000; // ms
const EARLIEST_CLOCK_TIME = 1e8; // s. A smaller time is from a simulator's start.

export const byId = (id) => document.getElementById(id);
let messageTimer;

export function say(text, { isError = false } = {}) {
  const message = byId("message");
  message.textContent = text;
  message.classList.toggle("error", isError);
  message.hidden = !text;
  clearTimeout(messageTimer);
  messageTimer = setTimeout(() => say(""), text ? MESSAGE_LIFE : 2 ** 30);
}

export function showOffline() {
  document.body.classList.add("is-offline");
  byId("offline").hidden = false;
  showStatus("offline", "faint", "");
}

export function showView(view) {
  const { pose, mode } = view;
  const isMapping = mode !== "localizing";
  document.body.classList.remove("is-offline");
  document.body.classList.toggle("is-mapping", isMapping);
  byId("offline").hidden = true;
  byId("save").hidden = !isMapping;
  byId("save").disabled = mode === "saving";
  if (isMapping) {
    showStatus(mode, mode, "");
  } else {
    showStatus(pose.status, pose.status, pose.cause);
  }
  setText("note", view.note || pose.remedy);
  setText("pose", isMapping || pose.status === "initializing" ? "" : inWords(pose));
  byId("sensors").replaceChildren(...view.sensors.map(sensorRow));
  showFloors(view.floors, pose.floor);
}

export function showEvents(events) {
  byId("events").replaceChildren(...events.reverse().map(({ t, kind, what, why }) => {
    const time = t > EARLIEST_CLOCK_TIME ? new Date(1000 * t).toTimeString().slice(0, 8) : `${t.toFixed(1)} s`;
    return element("li", element("time", time), " ", element("b", kind), ` ${what}`, element("small", why));
  }));
}

/** `actions.remove` is given the marks to delete, and `actions.placeRobot` the name of a pose. */
export function showMarks({ poses, areas }, actions) {
  const poseItems = Object.entries(poses).map(([name, pose]) => element(
    "li",
    element("span", name),
    button("It is here", () => actions.placeRobot(name)),
    button("Delete", () => actions.remove({ poses: { [name]: pose } })),
  ));
  const areaItems = areas.map((area) => element(
    "li",
    element("span", `${area.kind} area ${area.name || `at ${area.polygon[0].map((v) => v.toFixed(1)).join(", ")}`}`),
    button("Delete", () => actions.remove({ areas: [area] })),
  ));
  byId("marks").replaceChildren(...poseItems, ...areaItems);
  byId("marks-section").hidden = !poseItems.length && !areaItems.length;
}

function showStatus(status, hue, cause) {
  setText("status", status);
  setText("cause", cause);
  byId("status").style.background = colour(hue);
  document.title = `${status} · wayfix`;
}

/** The list is left alone while nothing changes, as the user may be choosing from it. */
function showFloors(floors, floor) {
  const list = byId("floor");
  const shown = JSON.stringify([floors, floor]);
  byId("floors").hidden = !floors.length;
  if (list.dataset.shown !== shown) {
    list.dataset.shown = shown;
    list.replaceChildren(...(floor ? [] : [new Option("unknown", "")]), ...floors.map((name) => new Option(name, name)));
    list.value = floor;
  }
}

function sensorRow({ name, rate, state, why }) {
  const health = element("td", why ? `${state}: ${why}` : state);
  health.className = state;
  return element("tr", element("td", name), element("td", `${rate.toFixed(1)} Hz`), health);
}

function inWords({ x, y, yaw, covariance, floor, anchor }) {
  const error = Math.sqrt(covariance[0][0] + covariance[1][1]);
  const place = `x ${x.toFixed(2)} m, y ${y.toFixed(2)} m, ${(yaw * 180 / Math.PI).toFixed(0)}°, ± ${error.toFixed(2)} m`;
  return [place, floor && `floor ${floor}`, anchor && `relative to ${anchor}`].filter(Boolean).join(", ");
}

/** Text that stays the same is left alone, so that it can be selected, and is read aloud only once. */
function setText(id, text) {
  if (byId(id).textContent !== text) {
    byId(id).textContent = text;
  }
}

function button(text, onClick) {
  const made = element("button", text);
  made.addEventListener("click", onClick);
  return made;
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}
