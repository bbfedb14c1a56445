import json
import math
import shutil

import cv2
import pytest

from support import ROOT, real_data
from support.cameras import film, write_zed_files
from support.command import rows, wayfix
from wayfix.core.errors import InputError
from wayfix.io.recordings.formats import open_recording
from wayfix.tools.report.metrics import evaluate


@pytest.mark.parametrize(("name", "libviso2"), [("kitti-straight", 0.55), ("kitti-turn", 3.48 / 2)])
def test_kitti(tmp_path, name, libviso2):
    wayfix("replay", real_data(f"stereo/{name}"), "--out", tmp_path)
    figures = evaluate(tmp_path, real_data(f"stereo/{name}/reference.tum"))
    assert figures["paired"] == 51
    assert figures["end"] < libviso2


def test_a_still_euroc_camera_with_bad_frames_among_the_good(tmp_path):
    folder = shutil.copytree(real_data("stereo/euroc-still"), tmp_path / "euroc", copy_function=shutil.copyfile)
    for path in (folder, *folder.rglob("*/")):
        path.chmod(0o755)
    missing, garbled, small = sorted((folder / "mav0" / "cam1" / "data").iterdir())[3:6]
    missing.unlink()
    garbled.write_bytes(b"not a picture")
    cv2.imwrite(str(small), cv2.imread(str(small))[:100])
    said = wayfix("replay", folder, "--out", tmp_path / "out").stderr
    assert all(words in said for words in ("no such file", "not an image", "752 x 100, not 752 x 480"))
    assert len(rows(tmp_path / "out")) == 7
    assert max(math.hypot(float(row["x"]), float(row["y"])) for row in rows(tmp_path / "out")) < 0.005


def test_a_folder_without_its_right_eye_is_refused(tmp_path):
    (tmp_path / "image_0").mkdir()
    with pytest.raises(InputError, match="image_1: this eye's folder is missing"):
        open_recording(tmp_path)


def test_a_side_by_side_video_needs_and_uses_a_calibration(tmp_path):
    write_zed_files(tmp_path, film((6, 1.2, 0), (0.5, 0, 0), 31))
    assert "no calibration" in wayfix("replay", tmp_path / "zed.avi", "--out", tmp_path / "out", code=2).stderr
    wayfix("replay", tmp_path / "zed.avi", "--robot", tmp_path / "robot.yaml", "--out", tmp_path / "out")
    assert float(rows(tmp_path / "out")[-1]["x"]) == pytest.approx(1.0, abs=0.03)


def test_the_camera_graph_corrects_a_wrong_start_among_people(tmp_path):
    text = (ROOT / "maps" / "corridor-loop" / "scenario.yaml").read_text()
    (tmp_path / "bend.yaml").write_text(text.replace("points: [[3.0", "points: [[11, 1.2], [16.8, 1.2], [16.8, 3]] # "))
    wayfix("demo", tmp_path / "bend.yaml", "--start", "11.2,1.05,0.03", "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["error"]["end"] < 0.12
    assert summary["refinements"] > 5
    assert 0.5 < summary["odometry"]["vision"] < 1
    assert all(mark in (tmp_path / "out" / "report.html").read_text() for mark in ('class="mark"', 'id="odometry"'))
