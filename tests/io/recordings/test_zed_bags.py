"""Bags with the topics, frames and camera_info that zed-ros2-wrapper's source gives."""

import math

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.support.lidars import lidar_message, write_bag
from wayfix import Imu, Odometry
from wayfix.core import se2
from wayfix.core.messages import SECOND, Image
from wayfix.core.robot import Mount
from wayfix.io.recordings.formats import open_recording
from wayfix.io.ros import types, writing
from wayfix.sensors.cameras.pinhole import OPTICAL_TO_BODY
from wayfix.tools.describe import describe

ZED = "/zed/zed_node"
BASELINE = 0.12
LENS = Image(SECOND, np.empty((64, 80)), "mono8", 70.0, 70.0, 40.0, 32.0)
SCREW = Mount(x=0.3, z=0.5, pitch=0.4, yaw=0.2)
CENTRE = Mount(z=0.015, pitch=0.05)
LEFT = Mount(x=-0.01, y=BASELINE / 2)
LEFT_IN_BASE = SCREW.matrix() @ CENTRE.matrix() @ LEFT.matrix()
SHADES = {"left": 40, "rgb": 40, "right": 80}  # raw pictures are brighter by 100
EVERYTHING = [f"{view} {form}" for view in ("left", "right", "rgb") for form in ("", "raw", "gray", "raw gray")]
EVERYTHING += ["stereo", "stereo raw", "depth"]


class Wrapper:
    """Makes the messages of one release. A picture is named by words, such as `left raw gray`."""

    def __init__(self, release="4", transport="", root=ZED):
        self.is_new = release == "5.1"
        self.transport = transport
        self.root = root

    def topic(self, picture):
        view, *words = picture.split()
        form = "raw" if "raw" in words else "rect"
        shade = "gray" if "gray" in words else "color"
        if view == "depth":
            return f"{self.root}/depth/depth_registered"
        if self.is_new:
            return f"{self.root}/{view}/{shade}/{form}/image"
        return f"{self.root}/{view}{'_raw' * (form == 'raw')}/image_{form}_{shade}"

    def frame(self, view):
        if view == "stereo":
            return "zed_camera_center"
        eye = "right" if view == "right" else "left"
        return f"zed_{eye}_camera_frame_optical" if self.is_new else f"zed_{eye}_camera_optical_frame"

    def tf(self):
        poses = [
            ("base_link", "zed_camera_link", SCREW.matrix()),
            ("zed_camera_link", "zed_camera_center", CENTRE.matrix()),
            ("zed_camera_center", "zed_left_camera_frame", LEFT.matrix()),
            ("zed_camera_center", "zed_right_camera_frame", Mount(x=LEFT.x, y=-LEFT.y).matrix()),
            ("zed_left_camera_frame", self.frame("left"), OPTICAL_TO_BODY),
            ("zed_right_camera_frame", self.frame("right"), OPTICAL_TO_BODY),
        ]
        return "/tf_static", types.TF, {"transforms": [writing.link(SECOND, *pose) for pose in poses]}

    def lenses(self, picture):
        view = picture.split()[0]
        if view == "stereo":
            return []
        fields = writing.camera_info(LENS, LENS.pixels, self.frame(view), BASELINE * (view == "right"))
        folders = [self.topic(picture).rpartition("/")[0], *[self.topic(picture)] * self.is_new]
        return [(f"{folder}/camera_info", types.CAMERA_INFO, fields) for folder in folders]

    def image(self, picture):
        view = picture.split()[0]
        header = writing.header(SECOND, self.frame(view))
        if view == "depth" and self.transport:
            data = np.concatenate([np.zeros(12, np.uint8), cv2.imencode(".png", np.full((64, 80), 1500, "u2"))[1]])
            fields = {"header": header, "format": "mono16; compressedDepth png", "data": data}
            return self.topic(picture) + "/compressedDepth", types.COMPRESSED, fields
        if view == "depth":
            return self.topic(picture), types.IMAGE, floats(self.frame(view), 1.5)

        eyes = ["left", "right"] if view == "stereo" else [view]
        pixels = np.hstack([np.full((64, 80), SHADES[eye] + 100 * ("raw" in picture), np.uint8) for eye in eyes])
        encoding = "mono8" if "gray" in picture else "bgra8"
        pixels = pixels if "gray" in picture else cv2.cvtColor(pixels, cv2.COLOR_GRAY2BGRA)
        if self.transport:
            fields = {
                "header": header,
                "format": f"{encoding}; png compressed",
                "data": cv2.imencode(".png", pixels)[1],
            }
            return self.topic(picture) + self.transport, types.COMPRESSED, fields
        return self.topic(picture), types.IMAGE, writing.image(LENS, pixels, self.frame(view)) | {"encoding": encoding}

    def messages(self, pictures):
        lenses = [message for picture in pictures for message in self.lenses(picture)]
        return [self.tf(), *lenses, *map(self.image, pictures)]

    def extras(self):
        """All that the wrapper sends beside its pictures."""
        mask = writing.image(LENS, np.zeros((64, 80), np.uint8), self.frame("left"))
        _, *cloud = lidar_message("ouster", np.ones((2, 3)), np.zeros(2), SECOND, "zed_left_camera_frame")
        return [
            (f"{ZED}/confidence/confidence_map", types.IMAGE, floats(self.frame("left"), 50.0)),
            (f"{ZED}/roi_mask/image", types.IMAGE, mask),
            (f"{ZED}/point_cloud/cloud_registered", *cloud),
            imu(f"{ZED}/imu/data", 0.5),
            imu(f"{ZED}/imu/data_raw", 0.6),
            odometry(f"{ZED}/odom", "zed_camera_link", 7.0),
            odometry_link("zed_camera_link", 7.0),
        ]


def floats(frame, value):
    return writing.image(LENS, np.full((64, 80), value, np.float32), frame) | {"encoding": "32FC1"}


def imu(topic, turn_rate):
    rates = dict(zip("xyz", turn_rate * LEFT_IN_BASE[2, :3], strict=True))
    fields = {"header": writing.header(SECOND, "zed_imu_link"), "angular_velocity": rates}
    return topic, types.IMU, writing.imu(Imu(SECOND, 0.0)) | fields


def odometry(topic, frame, x):
    return topic, types.ODOMETRY, writing.odometry(Odometry(SECOND, se2.pose(x))) | {"child_frame_id": frame}


def odometry_link(frame, x):
    return "/tf", types.TF, {"transforms": [writing.link(SECOND, "odom", frame, se2.pose(x))]}


WHEELS = odometry("/odom", "base_link", 1.0)


def play(path, topics=None):
    """Return the one message of each stream."""
    messages = list(open_recording(path, topics).messages())
    assert len(messages) == len(dict(messages))
    return dict(messages)


def reasons(path):
    return {topic["name"].removeprefix(f"{ZED}/"): topic["why"] for topic in describe(path)["topics"]}


@pytest.mark.parametrize("transport", ["", "/compressed"])
@pytest.mark.parametrize("release", ["4", "5.1"])
@pytest.mark.parametrize(
    ("pictures", "streams"),
    [
        (["left", "right"], "stereo"),
        (["left gray", "right gray"], "stereo"),
        (["left", "right", "left gray", "right gray"], "stereo"),
        (["left", "right", "left raw", "right raw"], "stereo"),
        (["left", "right", "depth"], "stereo"),
        (["rgb", "right"], "stereo"),
        (["stereo", "stereo raw", "left"], "stereo"),
        (["stereo", "left raw", "right raw", "depth"], "stereo"),
        (["left", "depth"], "colour depth"),
        (["left", "left raw", "left gray", "depth"], "colour depth"),
        (["rgb", "depth"], "colour depth"),
        (["rgb", "rgb raw", "rgb gray", "left", "depth"], "colour depth"),
        (["left", "right", "rgb", "depth"], "stereo colour depth"),
        (EVERYTHING, "stereo colour depth"),
    ],
)
def test_each_layout_needs_no_choice(tmp_path, release, transport, pictures, streams):
    wrapper = Wrapper(release, transport)
    path = write_bag(tmp_path / "bag", [*wrapper.extras(), WHEELS, *wrapper.messages(pictures)])
    played = play(path)
    recording = open_recording(path)
    assert played.keys() == {"wheels", "imu", *streams.split()}
    assert sorted(stream.name for stream in recording.streams() if stream.calibrated) == sorted(played)
    assert played["wheels"].pose[0] == 1
    assert played["imu"].turn_rate == pytest.approx(0.5)
    if "stereo" in played:
        assert played["stereo"].pixels[0, [0, -1]].tolist() == [40, 80]
        assert (played["stereo"].fx, played["stereo"].baseline) == (70, BASELINE)
    if "depth" in played:
        assert played["colour"].pixels[0, 0].tolist() == [40, 40, 40]
        assert (played["colour"].fx, played["depth"].fx, played["depth"].pixels[0, 0]) == (70, 70, 1500)
    mounts = recording.robot().mounts
    assert len(mounts) == ("stereo" in played) + ("depth" in played)
    for mount in mounts.values():
        assert_allclose(mount.matrix(), LEFT_IN_BASE, atol=1e-9)


def test_info_says_why_of_each_topic(tmp_path, caplog):
    wrapper = Wrapper("5.1")
    copy = Wrapper("5.1", "/compressed").image("left")
    why = reasons(write_bag(tmp_path / "bag", [WHEELS, *wrapper.messages(EVERYTHING), copy, *wrapper.extras()]))
    expected = {
        "left/color/rect/image": "left",
        "left/color/rect/image/compressed": "a copy of",
        "left/color/rect/camera_info": "the lens of",
        "left/color/rect/image/camera_info": "a copy of",
        "left/color/raw/image": "not rectified",
        "left/gray/rect/image": "the same view",
        "stereo/color/rect/image": "the stereo pair is taken from",
        "confidence/confidence_map": "not depth",
        "roi_mask/image": "a mask",
        "point_cloud/cloud_registered": "not a lidar",
        "imu/data_raw": "imu/data is the imu",
        "odom": "the camera's own odometry",
    }
    assert {name: why[name] for name, words in expected.items() if words not in why[name]} == {}
    assert not caplog.text


@pytest.mark.parametrize("lenses", [["left", "right"], ["right"], ["rgb"], ["depth"]])
def test_a_side_by_side_picture_takes_any_lens_of_its_camera(tmp_path, lenses):
    wrapper = Wrapper()
    infos = [message for picture in lenses for message in wrapper.lenses(picture)]
    pair = play(write_bag(tmp_path / "bag", [*infos, *wrapper.messages(["stereo"])]))["stereo"]
    assert (pair.fx, pair.baseline) == (70, BASELINE)


def test_a_side_by_side_picture_with_no_lens_says_what_it_needs(tmp_path, caplog):
    (stream,) = open_recording(write_bag(tmp_path / "bag", Wrapper().messages(["stereo"]))).streams()
    assert (stream.name, stream.calibrated) == ("stereo", False)
    assert "needs the camera_info of both eyes" in caplog.text


def test_the_left_eye_is_half_a_baseline_from_the_centre_where_tf_has_only_that(tmp_path):
    wrapper = Wrapper()
    link = "/tf_static", types.TF, {"transforms": [writing.link(SECOND, "base_link", "zed_camera_center", np.eye(4))]}
    messages = [link, *wrapper.lenses("left"), *wrapper.lenses("right"), wrapper.image("stereo")]
    mount = open_recording(write_bag(tmp_path / "bag", messages)).robot().mount("stereo")
    assert_allclose(mount.matrix(), Mount(y=BASELINE / 2).matrix(), atol=1e-9)


def test_the_second_camera_info_will_do_alone(tmp_path):
    messages = [m for m in Wrapper("5.1").messages(["left", "right"]) if not m[0].endswith("rect/camera_info")]
    assert play(write_bag(tmp_path / "bag", messages))["stereo"].baseline == BASELINE


def test_a_choice_of_one_picture_brings_its_partner(tmp_path):
    wrapper = Wrapper()
    other = Wrapper(root="/rear/zed_node")
    path = write_bag(tmp_path / "bag", [*wrapper.messages(EVERYTHING), *other.messages(["left", "right"])])
    assert open_recording(path, {"left": wrapper.topic("left raw")}).roles["right"] == wrapper.topic("right raw")
    assert open_recording(path, {"left": other.topic("left")}).roles["right"] == other.topic("right")
    assert play(path, {"stereo": wrapper.topic("stereo")})["stereo"].baseline == BASELINE


@pytest.mark.parametrize(
    ("robots", "x"), [([WHEELS], 1.0), ([odometry_link("base_link", 1.0)], 1.0), ([], 7.0)], ids=["topic", "tf", "none"]
)
def test_the_cameras_odometry_is_played_only_if_the_robot_has_none(tmp_path, robots, x):
    wrapper = Wrapper()
    path = write_bag(tmp_path / "bag", [*wrapper.messages(["left", "right"]), *wrapper.extras(), *robots])
    assert play(path)["wheels"].pose[0] == x


def test_the_robots_own_gyro_comes_first(tmp_path):
    wrapper = Wrapper()
    own = "/base/gyro", types.IMU, writing.imu(Imu(SECOND, 0.25))
    assert play(write_bag(tmp_path / "bag", [wrapper.tf(), *wrapper.extras(), WHEELS, own]))["imu"].turn_rate == 0.25


def test_the_imus_own_link_is_used_where_tf_has_it(tmp_path):
    link = writing.link(SECOND, "zed_left_camera_frame", "zed_imu_link", Mount(roll=math.pi).matrix())
    messages = [Wrapper().tf(), ("/tf", types.TF, {"transforms": [link]}), imu(f"{ZED}/imu/data", 1.0)]
    expected = LEFT_IN_BASE[2, :3] @ (LEFT_IN_BASE[2, :3] * [1, -1, -1])
    assert play(write_bag(tmp_path / "bag", messages))["imu"].turn_rate == pytest.approx(expected)


@pytest.mark.parametrize("is_inverse", [False, True])
def test_raw_pictures_alone_are_rectified_by_the_rotation_between_the_eyes(tmp_path, is_inverse):
    """The scene is far away, so the rectified eyes must be the same."""
    noise = np.random.default_rng(0).integers(0, 255, (60, 80), np.uint8)
    left = cv2.resize(noise, (320, 240), interpolation=cv2.INTER_CUBIC)
    lenses = {"left": Image(SECOND, left, "mono8", 280.0, 280.0, 160.0, 120.0)}
    lenses["right"] = Image(SECOND, left, "mono8", 283.0, 283.0, 156.0, 123.0)
    matrices = {eye: np.array([[m.fx, 0, m.cx], [0, m.fy, m.cy], [0, 0, 1]]) for eye, m in lenses.items()}
    turn = cv2.Rodrigues(np.array([0.012, 0.008, -0.004]))[0]
    right = cv2.warpPerspective(left, matrices["right"] @ turn @ np.linalg.inv(matrices["left"]), (320, 240))
    to_body = OPTICAL_TO_BODY[:3, :3]
    stated = to_body @ (turn.T if is_inverse else turn) @ to_body.T

    wrapper = Wrapper()
    right_info = writing.camera_info(lenses["right"], right, "right") | {"r": stated.ravel()}
    right_info["p"][3] = -280.0 * BASELINE
    messages = [
        (f"{ZED}/left_raw/camera_info", types.CAMERA_INFO, writing.camera_info(lenses["left"], left, "left")),
        (f"{ZED}/right_raw/camera_info", types.CAMERA_INFO, right_info),
        (wrapper.topic("left raw gray"), types.IMAGE, writing.image(LENS, left, "left")),
        (wrapper.topic("right raw gray"), types.IMAGE, writing.image(LENS, right, "right")),
    ]
    pair = play(write_bag(tmp_path / "bag", messages))["stereo"]
    eyes = [eye[20:-20, 20:-20].astype(float) for eye in np.hsplit(pair.pixels, 2)]
    assert pair.baseline == BASELINE
    assert np.abs(eyes[0] - eyes[1]).mean() < 3
