import math
import shutil

import numpy as np
import pytest

from benchmarks.tags import MEASURED, photo_site, pose_from_photo
from support import real_data, slow
from support.command import rows, wayfix
from support.mapping import route
from support.tags import MOUNT, ROBOT, camera, drive, messages, pipeline, tag
from wayfix import InputError, Status
from wayfix.core import se2
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.mcap_writer import McapWriter
from wayfix.sensors.markers.cameras import TagCameras
from wayfix.sensors.markers.fit import Sighting, fit_pose
from wayfix.sensors.markers.projection import sigmas_of
from wayfix.site.markers import FAMILIES, read_markers, write_markers

# A corridor along x, with a tag every 3 m that faces back along it and across it.
CORRIDOR = [tag(number, 3.0 * number + 3, 1.0, -2.4) for number in range(5)]
ALONG = route((0, 0), (13, 0))
HEADER = "id,x,y,z,yaw,size,family\n"


def errors_of(estimates, truths):
    return np.array([math.dist(each.pose[:2], truth[:2]) for each, truth in zip(estimates, truths, strict=True)])


def test_real_photos(tmp_path):
    real_data("tags")
    assert math.dist(pose_from_photo("translation_0", tmp_path).pose[:2], MEASURED[:2]) < 0.03
    for centimetres in 5, 10, 15, 20:
        x = pose_from_photo(f"translation_{centimetres}", tmp_path).pose[0]
        assert abs(x) == pytest.approx(centimetres / 100, abs=0.03)
    for degrees in -30, 0, 30, 60:
        yaw = pose_from_photo(f"orientation_{degrees}", tmp_path).pose[2]
        assert 90 - math.degrees(yaw) == pytest.approx(degrees, abs=2.1)


def test_a_folder_of_photos_replays_with_a_pose_for_each(tmp_path):
    (tmp_path / "photos").mkdir()
    for second, name in enumerate(["translation_0", "translation_20", "translation_10"]):
        shutil.copy(real_data("tags") / f"{name}.jpg", tmp_path / "photos" / f"{second}.jpg")
    robot = photo_site(tmp_path)
    done = wayfix("replay", tmp_path / "photos", "--map", tmp_path, "--robot", robot, "--out", tmp_path / "out")
    assert [abs(float(row["x"])) for row in rows(tmp_path / "out")] == pytest.approx([0, 0.2, 0.1], abs=0.03)
    assert "warning" not in done.stderr


@pytest.mark.parametrize("family", FAMILIES)
def test_one_sighting_of_any_family_finds_the_robot(tmp_path, family):
    hanging = [tag(3, 5, 2, family=family)]
    truth = se2.pose(4.5, 0.6, 1.3)
    (estimate,) = drive(pipeline(tmp_path, hanging), hanging, [truth])
    assert estimate.status is Status.TRACKING
    assert se2.difference(estimate.pose, truth) == pytest.approx([0, 0, 0], abs=0.06)


def test_a_small_tag_gives_both_its_poses():
    far = tag(0, 0, 4, yaw=-1.2)
    truth = se2.pose(0, 0, math.pi / 2)
    frame = TagCameras(ROBOT, ["tag36h11"]).look(camera([far]).picture(0, truth))
    fit = fit_pose([Sighting(frame.views[0], far)], frame.camera, np.zeros(5), sigmas_of(frame.camera))
    nearer, mirrored = sorted(math.dist(each.pose[:2], truth[:2]) for each in fit.solutions)
    assert nearer < 0.5 < 2 < mirrored
    assert len(fit.evidence(1.0).components) == 2


def test_it_tracks_from_tag_to_tag(tmp_path):
    estimates = drive(pipeline(tmp_path, CORRIDOR), CORRIDOR, ALONG)
    assert np.median(errors_of(estimates[10:], ALONG[10:])) < 0.05


@pytest.mark.parametrize(
    "hanging",
    [[*CORRIDOR[:2], tag(2, 8.0, 1.0, -2.4), *CORRIDOR[3:]], [*CORRIDOR[:2], tag(0, 9.0, 1.0, -2.4), *CORRIDOR[3:]]],
    ids=["moved", "a copy"],
)
def test_a_tag_in_the_wrong_place_is_named_and_not_believed(tmp_path, caplog, hanging):
    slow()
    estimates = drive(pipeline(tmp_path, CORRIDOR), hanging, ALONG)
    assert errors_of(estimates[30:], ALONG[30:]).max() < 0.3
    assert f"Tag {hanging[2].tag} has been moved or hangs twice" in caplog.text
    assert caplog.text.count("no longer believed") == 1


def test_a_tag_that_is_twice_in_one_picture_is_named(tmp_path, caplog):
    hanging = [tag(1, 0.4, 2), tag(1, -0.4, 2)]
    assert drive(pipeline(tmp_path, hanging[:1]), hanging, [se2.pose(0, 0, math.pi / 2)]) == [None]
    assert "Tag tag36h11 1 hangs twice" in caplog.text


def test_one_sighting_tells_the_floor(tmp_path):
    for number, floor in enumerate(["ground", "first"]):
        (tmp_path / "floors" / floor).mkdir(parents=True)
        write_markers(tmp_path / "floors" / floor / "markers.csv", [tag(number, 5, 2)])
    (estimate,) = drive(pipeline(tmp_path), [tag(1, 5, 2)], [se2.pose(4.5, 0.6, 1.3)])
    assert (estimate.floor, estimate.status) == ("first", Status.TRACKING)


def test_a_recording_with_one_camera_replays(tmp_path):
    writer = McapWriter(tmp_path / "drive.mcap", ROBOT)
    for stream, message in messages(CORRIDOR, ALONG[:40]):
        writer.add(stream, message)
    writer.close()
    assert open_recording(tmp_path / "drive.mcap").robot().mount("camera").x == MOUNT.x
    write_markers(tmp_path / "markers.csv", CORRIDOR)
    wayfix("replay", tmp_path / "drive.mcap", "--map", tmp_path, "--out", tmp_path / "out")
    last = rows(tmp_path / "out")[-1]
    assert (last["source"], float(last["x"])) == ("markers", pytest.approx(ALONG[39][0], abs=0.08))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (HEADER, "lists nothing"),
        ("id,x,y\n1,2,3\n", "z"),
        (HEADER + "1,0,0,1,90,0.2,\n", "radians"),
        (HEADER + "1,0,0,1,0,160,\n", "in metres"),
        (HEADER + "1,0,0,120,0,0.2,\n", "height"),
        (HEADER + "600,0,0,1,0,0.2,36h11\n", "from 0 to 586"),
        (HEADER + "1,0,0,1,0,0.2,tag36h12\n", "tag36h11"),
        (HEADER + "1,0,0,1,0,0.2,\n1,5,0,1,0,0.2,TAG36H11\n", "also on line 2"),
    ],
)
def test_a_bad_table_gets_a_clear_error(tmp_path, table, words):
    (tmp_path / "markers.csv").write_text(table)
    with pytest.raises(InputError, match=words):
        read_markers(tmp_path / "markers.csv")
