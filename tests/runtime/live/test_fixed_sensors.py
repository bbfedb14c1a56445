"""The gnss, ceiling and camera drivers, from files, on a robot that stands still."""

import math
import time

import cv2
from sensors.gnss.test_nmea import gga
from sensors.overhead.test_overhead import NOBODY, camera

from support import tags
from support.command import wayfix
from support.robot import Robot, edit, wait_for
from wayfix.core import se2
from wayfix.core.files.documents import write_document
from wayfix.sensors.gnss.fixes import MapProjection
from wayfix.site.cameras import CameraFile
from wayfix.site.geo import Geo
from wayfix.site.markers import write_markers


def test_both_vote(tmp_path):
    wayfix("init", tmp_path, "--sensors", "gnss,ceiling")
    seeing, geo, site = camera(0.8), Geo(latitude=47, longitude=8), tmp_path / "maps" / "lab"
    write_document(site / "geo.yaml", geo)
    write_document(site / "cameras.yaml", CameraFile(cameras={"hall": seeing.calibration()}))
    (tmp_path / "log").write_text("".join(gga(k / 5, *MapProjection(geo).to_globe(3, 1)) for k in range(900)))
    video = cv2.VideoWriter(str(tmp_path / "hall.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 10, (480, 360))
    for _ in range(100):
        video.write(seeing.image(0, se2.pose(2.5, 0.5), NOBODY).pixels)
    video.release()
    edit(tmp_path / "dataflow.yml", "map: site", "map: maps/lab", "/dev/ttyACM1", "log", "/dev/video4", "hall.avi")
    with Robot(tmp_path) as robot:

        def found():
            recent = robot.poses(time.time() - 1)
            return len(recent) > 3 and math.dist((recent[-1]["x"], recent[-1]["y"]), (2.5, 0.5)) < 0.1

        robot.dora("up")
        robot.dora("start", "dataflow.yml", "--detach")
        wait_for(found, 120)
        wait_for(lambda: "gps,active" in next(tmp_path.glob("results/*/votes.csv")).read_text())


def test_a_plain_camera_finds_the_robot_by_a_tag(tmp_path):
    wayfix("init", tmp_path, "--sensors", "camera")
    hanging = [tags.tag(3, 5, 2)]
    (tmp_path / "site").mkdir(exist_ok=True)
    write_markers(tmp_path / "site" / "markers.csv", hanging)
    picture = tags.camera(hanging).picture(0, se2.pose(4.5, 0.6, 1.3))
    video = cv2.VideoWriter(str(tmp_path / "tag.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 10, (640, 480))
    for _ in range(200):
        video.write(cv2.cvtColor(picture.pixels, cv2.COLOR_GRAY2BGR))
    video.release()
    matrix = [picture.fx, 0, picture.cx, 0, picture.fy, picture.cy, 0, 0, 1]
    (tmp_path / "camera.yaml").write_text(
        f"image_width: 640\nimage_height: 480\ncamera_matrix: {{data: {matrix}}}\n"
        "distortion_model: plumb_bob\ndistortion_coefficients: {data: [0, 0, 0, 0, 0]}\n"
    )
    (tmp_path / "robot.yaml").write_text("mounts: {camera: {x: 0.1, z: 0.5}}\ncalibrations: {camera: camera.yaml}\n")
    edit(tmp_path / "dataflow.yml", "/dev/video0", "tag.avi")
    with Robot(tmp_path) as robot:
        robot.dora("up")
        robot.dora("start", "dataflow.yml", "--detach")
        last = wait_for(lambda: [each for each in robot.poses(time.time() - 1) if each["status"] == "tracking"], 120)[
            -1
        ]
        assert math.dist((last["x"], last["y"]), (4.5, 0.6)) < 0.08
