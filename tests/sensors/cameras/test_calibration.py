import cv2
import numpy as np
import pytest

from support import real_data
from wayfix import InputError, StereoImage
from wayfix.core.robot import Robot
from wayfix.sensors.cameras.calibration import Rectifier, read_rigs

CONF = "".join(
    f"[{side}_CAM_VGA]\nfx=350\nfy=350\ncx={cx}\ncy={cy}\nk1=-0.17\nk2=0.02\n"
    for side, cx, cy in (("LEFT", 330, 190), ("RIGHT", 340, 180))
)
CONF += "[STEREO]\nBaseLine = 120\nRX_VGA=0.004\nCV_VGA=0.02\nRZ_VGA=-0.003\n"


def conf(folder, text=CONF):
    (folder / "SN1.conf").write_text(text)
    return [folder / "SN1.conf"]


def test_every_real_factory_file_loads():
    rigs = [read_rigs([path]) for path in real_data("zed").glob("*.conf")]
    assert [len(modes) for modes in rigs] == [4] * 6
    assert {round(rig.camera.baseline, 3) for modes in rigs for rig in modes} == {0.063, 0.12}


def test_real_camera_info_pairs_load_or_are_refused_for_a_reason():
    folder = real_data("zed/camera_info")
    for size in (376, 720):
        pair = [folder / "futlab" / f"{side}{size}.yaml" for side in ("left", "right")]
        assert read_rigs(pair)[0].camera.baseline == pytest.approx(0.12, abs=0.005)
    with pytest.raises(InputError, match="eyes are swapped"):
        read_rigs(pair[::-1])
    with pytest.raises(InputError, match=r"right.yaml: .*baseline of 0.516"):
        read_rigs([folder / "willdzeng" / f"{side}.yaml" for side in ("left", "right")])


def test_rectification_puts_a_point_on_one_row_at_its_true_distance(tmp_path):
    point, eyes = np.array([[0.5, -0.3, 2.0]]), np.zeros((2, 376, 672), np.uint8)
    views = ((330, 190, [0, 0, 0], [0, 0, 0]), (340, 180, [0.004, 0.02, -0.003], [-0.12, 0, 0]))
    for eye, (cx, cy, turn, shift) in zip(eyes, views, strict=True):
        matrix = np.array([[350, 0, cx], [0, 350, cy], [0, 0, 1.0]])
        pixel = cv2.projectPoints(point, np.float64(turn), np.float64(shift), matrix, np.array([-0.17, 0.02, 0, 0]))[0]
        cv2.circle(eye, (pixel.ravel() * 256).astype(int), 1024, 255, -1, cv2.LINE_AA, 8)
    image = Rectifier(Robot(calibrations={"stereo": conf(tmp_path)})).rectified(StereoImage(0, np.hstack(eyes)))
    (u, v), (right, row) = (
        (m["m10"] / m["m00"], m["m01"] / m["m00"]) for m in map(cv2.moments, np.hsplit(image.pixels, 2))
    )
    assert v == pytest.approx(row, abs=0.2)
    seen = np.array([u - image.cx, v - image.cy, image.fx]) * image.baseline / (u - right)
    assert np.linalg.norm(seen) == pytest.approx(np.linalg.norm(point), rel=0.02)


FISHEYE = {"k1": -0.0386674, "k2": 0.0304795, "k3": -0.0237575, "k4": 0.0167972}  # a ZED Mini's
RATIONAL = {"k1": -1.33, "k2": 3.35, "p1": 3e-4, "p2": -6e-5, "k3": 0.003, "k4": -1.24, "k5": 3.21, "k6": 0.19}


@pytest.mark.parametrize(("section", "lens"), [("CAM_HD", FISHEYE), ("DISTO", FISHEYE), ("DISTO", RATIONAL)])
def test_other_lenses_rectify_as_opencv_projects(tmp_path, section, lens):
    """Dots all over the view are drawn through the lens, and must come out where a pinhole would see them."""
    matrix, distortion = np.array([[770, 0, 650], [0, 769, 350], [0, 0, 1.0]]), np.array(list(lens.values()))
    keys = "".join(f"{key}={value}\n" for key, value in lens.items())
    keys = keys if section == "CAM_HD" else f"k1=-0.2\n[SIDE_DISTO]\n{keys}"
    eye = f"[SIDE_CAM_HD]\nfx=770\nfy=769\ncx=650\ncy=350\n{keys}"
    stereo = "[STEREO]\nBaseline=63\nRX_HD=0.004\nCV_HD=0.01\nRZ_HD=-0.003\n[MISC]\nSensor_ID=0"
    (rig,) = read_rigs(conf(tmp_path, eye.replace("SIDE", "LEFT") + eye.replace("SIDE", "RIGHT") + stereo))
    u, v = (grid.ravel() for grid in np.meshgrid(np.linspace(45, 1255, 12), np.linspace(25, 695, 7)))
    points, views = rig.camera.points(u, v, np.full(len(u), 3.0)) @ rig.eyes[0].rotation, []
    for pose in (np.zeros((2, 3)), np.array([[0.004, 0.01, -0.003], [-0.063, 0, 0]])):
        project = (cv2.fisheye if lens is FISHEYE else cv2).projectPoints
        x, y = project(points[None], *pose, matrix, distortion)[0].reshape(-1, 2).T
        rows, columns = (np.exp(-((np.arange(n)[:, None] - at) ** 2) / 8) for n, at in ((720, y), (1280, x)))
        views.append(np.rint(250 * rows @ columns.T).astype(np.uint8))
    errors = []
    for view, shift in zip(np.hsplit(rig.rectify(*views), 2), (0, rig.camera.fx * 0.063 / 3), strict=True):
        for dot in zip(u - shift, v, strict=True):
            m = cv2.moments(cv2.getRectSubPix(view, (31, 31), dot, patchType=cv2.CV_32F))
            errors.append(np.hypot(m["m10"] / m["m00"] - 15, m["m01"] / m["m00"] - 15))
    print(max(errors))
    assert max(errors) < 0.5
    assert rig.camera.fx < 1.1 * 770  # the view is not cropped to its middle


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 120", "= 0.12", "SN1.conf: this calibration gives a baseline of 0.00012 m.* Check its unit"),
        ("= 120", "= -120", "SN1.conf: .*eyes are swapped"),
        ("fx=350", "fx=", r"\[LEFT_CAM_VGA\] fx"),
        ("[RIGHT_CAM_VGA]", "[OTHER]", r"\[RIGHT_CAM_VGA\] fx: it is missing"),
        ("k2=0.02", "what", "line 7"),
        ("k2=0.02", "k2=0.02\ns1=0.1", r"\[LEFT_CAM_VGA\] s1: wayfix does not know this key"),
        ("RX_VGA", "RY_VGA", r"\[STEREO\] ry_vga: wayfix does not know"),
        ("[STEREO]", "[LEFT_LENS]\nxi=1\n[STEREO]", r"\[LEFT_LENS\] xi: wayfix does not know"),
        ("k2=0.02", "k4=0.02\np1=0.001", r"\[LEFT_CAM_VGA\] k4: k4 goes with"),
        ("cy=190", "cy=190\nk4=0.02", "only one of the eyes is a fisheye"),
        ("[STEREO]", "[LEFT_DISTO]\nk1=1\n[STEREO]", r"\[RIGHT_DISTO\] k1: it is missing"),
    ],
)
def test_mistakes_name_the_calibration(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_rigs(conf(tmp_path, CONF.replace(old, new)))


@pytest.mark.parametrize("shape", [(376, 672), (720, 2560), (376, 1343)], ids=["one eye", "too large", "odd"])
def test_a_frame_of_the_wrong_size_is_skipped_with_a_message(tmp_path, caplog, shape):
    rectifier = Rectifier(Robot(calibrations={"stereo": conf(tmp_path)}))
    assert rectifier.rectified(StereoImage(0, np.zeros(shape, np.uint8))) is None
    assert f"{shape[1]} x {shape[0]}" in caplog.text
