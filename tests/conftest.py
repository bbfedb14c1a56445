import fcntl
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

from support.command import wayfix
from support.worlds import ROOM, flaser, line, look
from wayfix.core.files.tum import write_tum
from wayfix.site.ros_map import write_ros_map

os.environ["DORA_ZENOH_MULTICAST"] = "off"
os.environ["WAYFIX_LISTEN"] = "off"  # so that `wayfix check` leaves this machine's own devices alone

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


IN_REAL_TIME = "live", "ros", "devices"


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the command, real time and real recordings")


def pytest_configure(config):
    if config.getoption("quick"):
        os.environ["WAYFIX_QUICK"], config.option.reportchars = "1", "fE"


def pytest_ignore_collect(collection_path, config):
    return (config.getoption("quick") and collection_path.name in IN_REAL_TIME) or None


def pytest_collection_modifyitems(items):
    """Put the tests that need the machine to themselves last. Among the others, each would leave a core idle."""
    items.sort(key=lambda item: item.path.parent.name in IN_REAL_TIME)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Two tests run at once, but one that goes by the wall clock has the machine to itself."""
    with Path(__file__).open() as turn, (item.config.rootpath / "pyproject.toml").open() as machine:
        fcntl.flock(turn, fcntl.LOCK_EX)  # so that one which waits is not overtaken
        fcntl.flock(machine, fcntl.LOCK_EX if item.path.parent.name in IN_REAL_TIME else fcntl.LOCK_SH)
        fcntl.flock(turn, fcntl.LOCK_UN)
        return (yield)


@pytest.fixture(scope="session")
def room(tmp_path_factory):
    """A map, a 30 s CARMEN log of a circle driven on it, and the truth."""
    folder = tmp_path_factory.mktemp("a room")
    write_ros_map(folder / "map.yaml", ROOM.grid(0.05, (1, 1)))
    truths, odometries = line((4, 1, 0), (0.04, 0, 0.035), 300), line((0, 0, 1), (0.041, 0, 0.036), 300)
    with (folder / "log.clf").open("w") as log:
        for i, (truth, odometry) in enumerate(zip(truths, odometries, strict=True)):
            ends = look(ROOM, truth, sweep=np.pi / 2).ends
            log.write(flaser(100 + i / 10, np.hypot(*ends.T), tuple(odometry)))
    write_tum(folder / "truth.tum", [(10**11 + i * 10**8, truth) for i, truth in enumerate(truths)])
    arguments = ["replay", folder / "log.clf", "--map", folder / "map.yaml", "--start", "4,1,0"]
    return SimpleNamespace(
        map=folder / "map.yaml", log=folder / "log.clf", truth=folder / "truth.tum", replay=arguments
    )


@pytest.fixture(scope="session")
def room_result(room, tmp_path_factory):
    out = tmp_path_factory.mktemp("result")
    wayfix(*room.replay, "--out", out, "--reference", room.truth)
    return out
