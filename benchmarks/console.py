"""The console and its black box: what they cost a simulated laser robot, and how large and fast a map they take.

Each form runs twice, in turn with the others. Memory is the proportional set size of all of the robot's
processes, without the simulator and the probe, when the ring has been filled.
"""

import asyncio
import contextlib
import importlib
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import aiohttp
import numpy as np
import yaml

from benchmarks.live import latencies, megabytes
from benchmarks.support.common import DATA, table
from benchmarks.support.robot import Running, running
from wayfix.console.preview import previews
from wayfix.core import se2
from wayfix.graph.dataflow import Dataflow, GraphNode
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser.live import LiveMap
from wayfix.site.grid import UNKNOWN, Grid
from wayfix.site.layers import Site
from wayfix.site.ros_map import write_ros_map
from wayfix.tools.dataflow.scaffold import make_folder

ROUNDS = 2
SECONDS = 60  # of each run
RING_SECONDS = 190  # after which the ring is full
CLIENTS = 10
LARGE_MAP = 4000, 12_000  # rows and columns


def write_robot(folder: Path, port: int | None) -> None:
    """Write the folder of `init --simulate`, with a probe, and with no console if it has no port."""
    make_folder(folder, ["lidar", "wheels"], simulate=True)
    dataflow = Dataflow(folder / "dataflow.yml")
    dataflow.node("simulator", "").env["kind"] = True  # or the simulator itself would delay its messages
    probe_inputs = {"estimate": "dlm/estimate", "pose": "arbiter/pose"}
    dataflow.nodes.append(GraphNode("probe", str(Path(__file__).parent / "support" / "probe.py"), probe_inputs))
    if port:
        dataflow.node("console", "").env["port"] = port
    else:
        dataflow.remove(dataflow.node("console", ""))
    (folder / "dataflow.yml").write_text(yaml.safe_dump(dataflow.to_data()))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def processor_seconds(robot: Running) -> float:
    family = [robot.process, *robot.process.children(recursive=True)]
    ours = [process for process in family if not process.cmdline()[-1].endswith(("simulator.py", "probe.py"))]
    return float(sum(sum(process.cpu_times()[:2]) for process in ours))


async def watch(port: int) -> None:
    """Be all but one of the clients. Each is a page, which also asks for the pose five times a second."""

    async def page(session: aiohttp.ClientSession) -> None:
        async for _ in await session.ws_connect("/api/ws/view"):
            await (await session.get("/api/pose")).read()

    async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as session:
        await asyncio.gather(*(page(session) for _ in range(CLIENTS - 1)))


@contextlib.contextmanager
def clients(port: int) -> Iterator[None]:
    """The last client opens a page's WebSocket with a small buffer, and never reads."""
    program = f"import asyncio; from benchmarks.console import watch; asyncio.run(watch({port}))"
    upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
    upgrade += "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
    with socket.socket() as stalled, subprocess.Popen([sys.executable, "-c", program]) as pages:
        try:
            time.sleep(3)  # while it imports
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stalled.connect(("127.0.0.1", port))
            stalled.sendall(f"GET /api/ws/view HTTP/1.1\r\nHost: localhost\r\n{upgrade}\r\n".encode())
            yield
            if pages.poll() is not None:
                raise RuntimeError("the clients have lost the console")
        finally:
            pages.kill()


def measure(form: str, seconds: float) -> tuple[float, float, np.ndarray]:
    """Return the megabytes at the end, the share of a core, and each scan's latency."""
    port = None if form == "no console" else free_port()
    with running(partial(write_robot, port=port)) as robot, contextlib.ExitStack() as stack:
        time.sleep(3)
        if port and form != "unwatched":
            stack.enter_context(clients(port))
        scans_before = len(latencies(robot.folder / "probe.txt"))
        used_before = processor_seconds(robot)
        time.sleep(seconds)
        share = (processor_seconds(robot) - used_before) / seconds
        return megabytes(robot.process), share, latencies(robot.folder / "probe.txt")[scans_before:]


def costs() -> Iterator[list[object]]:
    forms = "no console", "unwatched", f"{CLIENTS} clients, one stalled"
    runs: dict[str, list[tuple[float, float, np.ndarray]]] = {form: [] for form in forms}
    for number in range(ROUNDS):
        for form in forms:
            fills_ring = form == "unwatched" and not number
            runs[form].append(measure(form, RING_SECONDS if fills_ring else SECONDS))
    for form, figures in runs.items():
        sizes, shares, delays = zip(*figures, strict=True)
        median, p99 = np.percentile(np.concatenate(delays), [50, 99])
        yield [form, f"{max(sizes):.0f}", f"{np.mean(shares):.1%}", f"{median:.1f}", f"{p99:.1f}"]


def write_on_large_map(folder: Path, port: int) -> None:
    """The lab is in a corner, and the rest is filled with copies of a real building."""
    write_robot(folder, port)
    lab = Site(folder / "site").grid
    building = Site(DATA / "laser" / "intel" / "map.yaml").grid.cells
    cells = np.tile(building, np.array(LARGE_MAP) // building.shape + 1)[: LARGE_MAP[0], : LARGE_MAP[1]].copy()
    rows, columns = lab.cells.shape
    cells[: 2 * rows, : 2 * columns] = UNKNOWN
    cells[:rows, :columns] = lab.cells
    shutil.rmtree(folder / "site")
    (folder / "site").mkdir()
    write_ros_map(folder / "site" / "map.yaml", Grid(cells, lab.resolution, lab.origin))


def seconds_until_on_screen() -> float:
    """From asking Chromium for the page, until it has drawn the map."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    open_browser = importlib.import_module("support.browser").open_browser
    is_drawn = """
        const {scene} = await import("/main.js");
        return scene.grid && new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
    """
    port = free_port()
    with running(partial(write_on_large_map, port=port)), open_browser(1280, 720) as browser:
        time.sleep(3)
        began = time.monotonic()
        browser.get(f"http://127.0.0.1:{port}")
        while not browser.execute_script(is_drawn):
            time.sleep(0.02)
        return time.monotonic() - began


def live_mapping_speed() -> tuple[float, int]:
    """Return how many times real time the preview maps intel at, drawing as it goes, and how often it has drawn."""
    for name in "bags/birmingham/trace1.bag", "laser/intel/crowd00.clf.gz":  # The first one loads the kernels.
        drive = Drive.open(DATA / name, {}, None, None, lambda _: None)
        survey = drive.recording.survey()
        began = time.monotonic()
        drawings = sum(1 for _ in previews(drive, LiveMap(drive, se2.pose())))
    return (survey.last_stamp - survey.first_stamp) / 1e9 / (time.monotonic() - began), drawings


def main() -> None:
    table(["console", "MB", "of a core", "scan to pose, median ms", "99th percentile"], costs())
    speed, drawings = live_mapping_speed()
    rows = [
        ["a map of 4,000 x 12,000 cells is on screen after", f"{seconds_until_on_screen():.1f} s"],
        [f"live mapping of intel, drawn {drawings} times", f"{speed:.0f} times real time"],
    ]
    table(["case", "measured"], rows)
