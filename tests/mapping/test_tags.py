import math
import re

import cv2
import numpy as np
import pytest

from support import slow
from support.command import wayfix
from support.mapping import errors, route
from support.tags import ROBOT, messages, tag
from wayfix.core import se2
from wayfix.io.recordings.mcap_writer import McapWriter
from wayfix.sensors.markers.detector import TagDetector
from wayfix.site.markers import TagId, read_markers, write_markers
from wayfix.tools.tag_sheets import POINTS, tags_as_pdf

# Round a block and past the first tag again. Each tag is ahead on the right, beyond a corner.
ROUND = route((0, 0), (6, 0), (6, 4), (0, 4), (0, 0), (6, 0))
HANGING = [tag(0, 7.2, -0.4, 2.8), tag(1, 6.4, 5.2, -1.9), tag(2, -1.2, 4.4, -0.3), tag(3, -0.4, -1.2, 1.2)]


def record(path, hanging, wheels):
    slow()
    writer = McapWriter(path, ROBOT)
    for stream, message in messages(hanging, ROUND, wheels):
        writer.add(stream, message)
    writer.close()
    return path


def test_tags_are_surveyed_with_their_size(tmp_path):
    done = wayfix("map", "site", record(tmp_path / "a.mcap", HANGING, (1, 1, 1)), "--out", tmp_path / "site")
    found = read_markers(tmp_path / "site" / "markers.csv")
    assert "markers.csv: 4 tags" in done.stdout
    for truth in HANGING:
        assert math.dist(found[truth.tag][1:4], truth[1:4]) < 0.06
        assert found[truth.tag].size == pytest.approx(truth.size, abs=0.005)


def test_an_update_adds_a_new_tag_and_moves_one_that_hangs_elsewhere(tmp_path):
    def in_site_frame(marker):
        x, y, yaw = se2.compose(se2.pose(20, -5, 2), se2.pose(marker.x, marker.y, marker.yaw)).tolist()
        return marker._replace(x=x, y=y, yaw=se2.wrap(yaw))

    def update(site, code=0):
        write_markers(tmp_path / "markers.csv", map(in_site_frame, site))
        return wayfix("map", "update", recording, "--map", tmp_path, "--out", tmp_path / "newer", code=code)

    recording = record(tmp_path / "a.mcap", HANGING, (1, 1, 1.005))
    assert "passes none of the site's tags" in update([tag(9, 0, 0)], code=2).stderr
    assert "which ones have been moved" in update([HANGING[0], tag(1, 9.4, 8.2, -1.9)], code=2).stderr

    update([HANGING[0], tag(1, 7.4, 5.2, -1.9), HANGING[2]])
    found = read_markers(tmp_path / "newer" / "markers.csv")
    for truth in map(in_site_frame, HANGING):
        assert math.dist(found[truth.tag][1:4], truth[1:4]) < 0.1


def test_a_tag_closes_the_loop_that_wheels_leave_open(tmp_path):
    recording = record(tmp_path / "a.mcap", HANGING, (1, 1, 1.025))
    wayfix("map", "site", recording, "--out", tmp_path / "site")
    table = read_markers(tmp_path / "site" / "markers.csv")
    assert len(table) == 4
    trajectory = np.loadtxt(tmp_path / "site" / "trajectory.tum")
    assert math.dist(trajectory[-1, 1:3], ROUND[-1][:2]) < 0.15  # By the wheels alone it ends 0.6 m off.
    assert np.median(errors(tmp_path / "site", ROUND)) < 0.15


@pytest.mark.parametrize("family", ["tag36h11", "tagStandard41h12", "aruco6x6"])
def test_a_printed_tag_has_its_true_size(family):
    pdf = tags_as_pdf([TagId(family, 7)], 0.1).decode()
    pixels_per_point = 4000 / POINTS
    _, _, width, height = map(float, re.search(r"/MediaBox \[(.*?)\]", pdf)[1].split())
    page = np.full((round(height * pixels_per_point), round(width * pixels_per_point)), 255, np.uint8)
    for square in re.findall(r"(?m)^(.*) re$", pdf):
        left, bottom, side, _ = np.array(square.split(), float) * pixels_per_point
        page[round(bottom) : round(bottom + side), round(left) : round(left + side)] = 0
    (found,) = TagDetector([family]).detect(cv2.flip(page, 0))
    assert found.tag == TagId(family, 7)
    assert np.ptp(found.corners, axis=0) == pytest.approx([400, 400], abs=1.5)


def test_the_command_writes_a_page_for_each_tag_and_replaces_nothing(tmp_path):
    wayfix("tags", "0-2", "9", cwd=tmp_path)
    assert b"/Count 4" in (tmp_path / "tags.pdf").read_bytes()
    assert "--force" in wayfix("tags", "5", cwd=tmp_path, code=2).stderr
    assert "0 to 586" in wayfix("tags", "587", "--force", cwd=tmp_path, code=2).stderr
