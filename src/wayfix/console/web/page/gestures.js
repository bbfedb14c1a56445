// Mouse and fingers on the map. One pointer uses the chosen tool, and two fingers or the wheel zoom.

const MIN_DRAG = 10; // pixels. Less shows no heading and no area.

/**
 * `page.tool` is "move", or what a drag makes: "pose", "name", or a kind of area.
 * `page.onMove` is called when the user has moved the view, `page.onDraft` with what is being drawn, and
 * `page.onDone` with what has been drawn, which is null if the drag was too short.
 */
export function listenToGestures(canvas, viewport, page) {
  const pointers = new Map(); // where each one that is down was last
  let start = null; // on the map, of a drag that draws

  const placeOf = (event) => [event.offsetX, event.offsetY];

  function draftTo(place) {
    const [x, y] = start.map(toMillimetres);
    const [endX, endY] = viewport.toMap(place).map(toMillimetres);
    const across = Math.abs(endX - x) * viewport.scale;
    const down = Math.abs(endY - y) * viewport.scale;
    if (page.tool === "pose" || page.tool === "name") {
      return Math.hypot(across, down) < MIN_DRAG ? null : { pose: [x, y, toMillimetres(Math.atan2(endY - y, endX - x))] };
    }
    const polygon = [[x, y], [endX, y], [endX, endY], [x, endY]];
    return Math.min(across, down) < MIN_DRAG / 2 ? null : { kind: page.tool, polygon };
  }

  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, placeOf(event));
    const draws = pointers.size === 1 && page.tool !== "move" && event.button === 0;
    start = draws ? viewport.toMap(placeOf(event)) : null;
    page.onDraft(null);
  });

  canvas.addEventListener("pointermove", (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) {
      return;
    }
    const place = placeOf(event);
    pointers.set(event.pointerId, place);
    if (start) {
      page.onDraft(draftTo(place));
      return;
    }
    const other = [...pointers.values()].find((each) => each !== place);
    if (other) {
      viewport.zoom(distance(place, other) / Math.max(distance(last, other), 1), other);
    } else {
      viewport.drag(last, place);
    }
    page.onMove({ isZoom: Boolean(other) });
  });

  for (const type of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(type, (event) => {
      pointers.delete(event.pointerId);
      if (start && type === "pointerup") {
        page.onDone(draftTo(placeOf(event)));
      }
      start = null;
      page.onDraft(null);
    });
  }

  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    viewport.zoom(event.deltaY > 0 ? 0.8 : 1.25, placeOf(event));
    page.onMove({ isZoom: true });
  }, { passive: false });
}

function distance(one, other) {
  return Math.hypot(one[0] - other[0], one[1] - other[1]);
}

function toMillimetres(value) {
  return Math.round(value * 1000) / 1000;
}
