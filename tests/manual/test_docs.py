import re
import subprocess
import sys

import pytest
import yaml

from support import ROOT, examples
from support.command import rows, wayfix
from support.robot import edit
from wayfix.core.causes import REMEDIES, Cause
from wayfix.core.robot import read_robot
from wayfix.io.recordings.formats import open_recording
from wayfix.sensors.overhead.view import calibrate
from wayfix.site.layers import Site

ARBITER = "  - id: arbiter\n"


def test_the_operator_reference_is_current(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs" / "make_operators.py", tmp_path / "now.md"], check=True)
    assert (tmp_path / "now.md").read_text() == (ROOT / "docs" / "operators.md").read_text()


def test_the_example_operator_runs(room, tmp_path):
    code, block = (examples("writing-an-operator.md", language)[1] for language in ("python", "yaml"))
    wayfix("init", tmp_path)
    (tmp_path / "operators" / "trailer.py").write_text(code)
    dataflow = tmp_path / "dataflow.yml"
    edit(dataflow, "beams: laser/beams", "beams: trailer/beams", ARBITER, block + ARBITER)
    wayfix(*room.replay, "--dataflow", dataflow, "--out", tmp_path / "out")
    assert rows(tmp_path / "out")[-1]["status"] == "tracking"


def test_the_example_localizer_mends_odometry_that_counts_long(tmp_path):
    code, block = (examples("writing-an-operator.md", language)[0] for language in ("python", "yaml"))
    wayfix("init", tmp_path, "--sensors", "wheels,beacons")
    (tmp_path / "operators" / "tags.py").write_text(code)
    dataflow, wire = tmp_path / "dataflow.yml", "      landmarks: "
    edit(dataflow, wire, f"      tags: tags/estimate\n{wire}", ARBITER, block + ARBITER)
    wayfix("check", dataflow)
    (drive := tmp_path / "drive").mkdir()
    (drive / "odometry.csv").write_text("t,x,y,yaw\n" + "".join(f"{k / 10},{0.108 * k},0,0\n" for k in range(61)))
    (drive / "presence.csv").write_text("t,beacon\n2,a\n4,b\n6,c\n")
    wayfix("replay", drive, "--dataflow", dataflow, "--start", "0,1,0", "--out", tmp_path / "out")
    last = rows(tmp_path / "out")[-1]
    assert (last["source"], float(last["x"])) == ("tags", pytest.approx(6, abs=0.1))


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """The files that the Python examples name: the first seconds of a simulated drive."""
    folder = tmp_path_factory.mktemp("drive")
    scenario = yaml.safe_load((ROOT / "maps" / "lab" / "scenario.yaml").read_text())
    scenario["route"] = {"points": [[1.2, 1.2], [5.0, 1.2]]}
    scenario.pop("rgbd", None)
    (folder / "short.yaml").write_text(yaml.safe_dump(scenario))
    wayfix("simulate", folder / "short.yaml", "--out", folder / "out")
    (folder / "out" / "recording.mcap").rename(folder / "out" / "drive.mcap")
    return folder / "out"


def test_five_lines_localize_a_bag(drive):
    code = examples("your-program.md", "python")[0]
    assert len(code.splitlines()) == 5
    before = set(drive.iterdir())
    printed = subprocess.run([sys.executable, "-c", code], cwd=drive, capture_output=True, text=True, check=True).stdout
    x, y, status = re.fullmatch(r".* s: (\S+) m, (\S+) m, .* rad, (\w+)", printed.splitlines()[-1]).groups()
    assert (float(x), float(y), status) == (pytest.approx(5.0, abs=0.1), pytest.approx(1.2, abs=0.1), "tracking")
    assert set(drive.iterdir()) == before


def test_the_example_pipeline_follows_the_messages_that_are_pushed(drive, monkeypatch):
    monkeypatch.chdir(drive)
    exec(examples("your-program.md", "python")[1], program := {})
    for stream, message in open_recording(drive / "drive.mcap").messages():
        if stream == "wheels":
            estimate = program["on_wheels"](message.stamp, *message.pose.tolist())
        elif stream == "lidar":
            estimate = program["on_scan"](message.stamp, message.ranges, message.angle_min, message.angle_increment)
    assert estimate.status == "tracking"
    assert estimate.pose[:2] == pytest.approx([5.0, 1.2], abs=0.1)


def test_the_examples_of_site_layers_open(tmp_path):
    for name, text in zip(("corners", "geo", "cameras", "robot"), examples("formats.md", "yaml"), strict=True):
        (tmp_path / f"{name}.yaml").write_text(text)
    site = Site(tmp_path)
    assert (len(site.corners.corners), site.geo.heading, read_robot(tmp_path / "robot.yaml").mount("mark").z) == (
        2,
        0.4,
        0.5,
    )
    assert calibrate(site.cameras["hall"]).pose[:2, 3] == pytest.approx([0, 0], abs=0.05)


def test_each_benchmark_has_its_place_in_the_docs():
    named = re.findall(r"(?m)^(?:###|-) `(\w+)`", (ROOT / "docs" / "benchmarks.md").read_text())
    assert sorted(named) == sorted(path.stem for path in (ROOT / "benchmarks").glob("[a-z]*.py"))


def test_each_cause_is_explained_with_its_remedy():
    page = (ROOT / "docs" / "replay.md").read_text()
    for cause in Cause:
        assert re.search(rf"(?m)^\| `{cause}` \| .+ \| {re.escape(REMEDIES[cause])} \|$", page), cause


def test_each_link_leads_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
                assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], (page, anchor)
