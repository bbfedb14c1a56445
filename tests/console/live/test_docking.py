"""What a docking controller asks of a running robot."""

import asyncio
import subprocess

import aiohttp
import numpy as np
import pytest

from support import examples
from support.command import dora_env, wayfix
from support.console import Run
from support.robot import wait_for
from wayfix.site.layers import Site
from wayfix.site.taught import read_taught

# The simulator, with a robot that stops after 6 s of its route.
STANDING = """
import numpy as np
from wayfix.library import KINDS, Simulation, Source, SourceSettings, load_scenario
from wayfix.simulation.drive import Drive

class Settings(SourceSettings):
    scenario: str

class Operator(Source):
    outputs = KINDS
    settings: Settings

    def recording(self):
        simulation = Simulation(load_scenario(self.settings.scenario, 0), 0, wanted=["wheels", "lidar"])
        simulation.drive = Drive(simulation.drive.poses[np.arange(20_000).clip(0, 600)])
        return simulation

if __name__ == "__main__":
    Operator.run()
"""


def test_the_smooth_pose_comes_at_its_rate_and_counts_its_jumps(tmp_path):
    async def listen(count, after=lambda: None):
        async with aiohttp.ClientSession() as session, session.ws_connect(f"{robot.url}/api/ws/smooth") as socket:
            await socket.receive_json(timeout=10)
            await asyncio.to_thread(after)
            return [await socket.receive_json(timeout=10) for _ in range(count)]

    with Run(tmp_path) as robot:
        robot.start()
        robot.wait_for_status("tracking")
        wait_for(lambda: robot.ask("GET", "/api/smooth")[1].get("forward", 0) > 0.2)
        heard = asyncio.run(listen(100))
        assert 0.015 < np.median(np.diff([each["t"] for each in heard])) < 0.025
        assert "stand still" in wayfix("pose", "--teach", "dock", cwd=tmp_path, code=2).stderr

        # The output either jumps to a far pose, or holds back until the localizer has found the right one again.
        later = asyncio.run(listen(100, lambda: robot.post("/api/pose", {"x": 9, "y": 6, "yaw": 3})))
        assert any(each["jumps"] > heard[-1]["jumps"] or each["status"] == "lost" for each in later)
        robot.stop()


def test_a_pose_that_is_taught_anchors_the_robot(tmp_path):
    with Run(tmp_path) as robot:
        (tmp_path / "nodes" / "standing.py").write_text(STANDING)
        robot.edit("nodes/simulator.py", "nodes/standing.py")
        robot.start()
        robot.wait_for_status("tracking")
        wait_for(lambda: robot.get("/api/pose")["x"] > 2)
        teach = examples("docking.md", "sh")[0].split()
        wait_for(lambda: subprocess.run(teach, cwd=tmp_path, env=dora_env()).returncode == 0, 30)
        wait_for(lambda: robot.get("/api/pose")["anchor"] == "dock", 30)
        assert robot.get("/api/pose")["x"] == pytest.approx(Site(tmp_path / "site").marks.poses["dock"][0], abs=0.02)

        robot.ask("DELETE", "/api/marks", robot.get("/api/marks"))
        wait_for(lambda: robot.get("/api/pose")["anchor"] == "", 30)
        assert not read_taught(tmp_path / "site" / "taught.npz")
        robot.stop()
