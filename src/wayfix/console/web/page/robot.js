// The page's end of the HTTP and WebSocket interface.

const RETRY_PERIOD = 1000; // ms
const MAX_SILENCE = 3000; // ms without a view, after which the robot counts as gone

/** Send a request. If it is refused, throw an Error with the robot's own words. */
export async function ask(method, path, body) {
  const response = await fetch(path, { method, body: body && JSON.stringify(body) });
  if (!response.ok) {
    throw new Error((await response.json()).error);
  }
  return response;
}

export async function getJson(path) {
  return (await ask("GET", path)).json();
}

export async function getPicture(path) {
  return createImageBitmap(await (await ask("GET", path)).blob());
}

/** Call `onView` with each view, and `onLoss` whenever they stop. It reconnects for ever. */
export function watch(onView, onLoss) {
  const socket = new WebSocket(`${location.origin.replace("http", "ws")}/api/ws/view`);
  let silence = setTimeout(startAgain, MAX_SILENCE);

  function startAgain() {
    clearTimeout(silence);
    socket.onmessage = null;
    socket.onclose = null;
    socket.close();
    onLoss();
    setTimeout(() => watch(onView, onLoss), RETRY_PERIOD);
  }

  socket.onclose = startAgain;
  socket.onmessage = (event) => {
    clearTimeout(silence);
    silence = setTimeout(startAgain, MAX_SILENCE);
    onView(JSON.parse(event.data));
  };
}

/** Keeps one part of the page up to date: it is loaded when its revision changes, and never twice at once. */
export class Part {
  #load;
  #loaded;
  #isLoading = false;

  constructor(load) {
    this.#load = load;
  }

  async update(revision) {
    if (this.#isLoading || revision === this.#loaded) {
      return;
    }
    this.#isLoading = true;
    try {
      await this.#load();
      this.#loaded = revision;
    } catch {
      await new Promise((resolve) => setTimeout(resolve, RETRY_PERIOD));
    }
    this.#isLoading = false;
  }

  forget() {
    this.#loaded = undefined;
  }
}
