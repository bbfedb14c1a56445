"""Names, parameters and tf, which need no ROS to be tested."""

import logging

import pytest

from support import SAMPLES
from wayfix import InputError
from wayfix.core import se2
from wayfix.io.ros import types, writing
from wayfix.io.ros.amcl import read_parameters
from wayfix.io.ros.diagnostics import Publisher, why_silent
from wayfix.io.ros.names import Names, read_arguments
from wayfix.io.ros.tf import TfListener


@pytest.mark.parametrize(
    ("arguments", "name", "resolved"),
    [
        ("", "scan", "/r1/scan"),
        ("", "/scan", "/scan"),
        ("", "~/get_state", "/r1/amcl/get_state"),
        ("-r scan:=front/scan -r scan:=late", "/r1/scan", "/r1/front/scan"),
        ("-r /scan:=other", "scan", "/r1/scan"),
        ("--remap /tf:=tf -r __ns:=/a/b", "/tf", "/a/b/tf"),
        ("-r __node:=me -r amcl:scan:=/a -r me:scan:=~/b", "scan", "/r1/me/b"),
        ("-r rosservice://scan:=/a -- --ros-args -r rostopic://scan:=/b", "scan", "/b"),
    ],
)
def test_a_name_resolves_as_in_ros(arguments, name, resolved):
    assert Names("amcl", "r1", read_arguments(arguments.split())).resolve(name) == resolved


def parameters(tmp_path, text, arguments=""):
    (tmp_path / "p.yaml").write_text(text)
    flags = [("--params-file", str(tmp_path / "p.yaml")), *read_arguments(arguments.split())]
    return read_parameters(flags, Names("amcl", "r1"))


def test_the_stock_parameters_that_are_not_needed_take_one_line(tmp_path, caplog):
    with caplog.at_level(logging.INFO):
        found = parameters(tmp_path, (SAMPLES / "nav2_params.yaml").read_text())
    assert (found.base_frame_id, found.transform_tolerance, found.start) == ("base_footprint", 1, None)
    (line,) = caplog.messages
    assert "alpha1" in line
    assert "scan_topic" not in line


@pytest.mark.parametrize("section", ["amcl", "/r1/amcl", "/**", "/**/amcl", "/*/amcl", "r1:\n amcl"])
def test_each_way_to_name_the_section(tmp_path, section):
    text = f"{section}:\n  ros__parameters: {{scan_topic: <robot_namespace>/a}}\n"
    assert parameters(tmp_path, text + "/r2/amcl:\n  ros__parameters: {scan_topic: b}").scan_topic == "/r1/a"


def test_the_narrower_and_the_later_count(tmp_path):
    text = """
amcl:
  ros__parameters:
    set_initial_pose: False
    set_initial_pose: True
    initial_pose: {x: 1, y: 2, z: 0, yaw: 7.0}
    use_sim_time: false
/**:
  ros__parameters: {use_sim_time: true}
"""
    found = parameters(tmp_path, text, "-p initial_pose.y:=-3 -p other:initial_pose.x:=9")
    assert (found.start, found.use_sim_time) == (pytest.approx((1, -3, 0.717), abs=0.001), False)


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        ("amcl:\n  ros__parameters:\n    tf_broadcast: maybe", "", "line 3, amcl.ros__parameters.tf_broadcast"),
        ("amcl:\n  ros__parameters:\n    initial_pose:\n      x: .nan", "", "line 4"),
        ("image: map.pgm", "", "no ros__parameters"),
        ("a: {ros__parameters: {b: 1}}", "-p laser_min_range:=200", "not below"),
        ("a: {ros__parameters: {b: 1}}", "-p scan_topic=a", "not a parameter"),
        ("a: {ros__parameters: {b: 1}}", "scan:=a", "Put -r or -p"),
        ("a: {ros__parameters: {b: 1}}", "-r", "no value"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, arguments, words):
    with pytest.raises(InputError, match=words):
        parameters(tmp_path, text, arguments)


def links(stamp, *rows):
    return types.build(types.TF, {"transforms": [writing.link(stamp, a, b, se2.pose(*pose)) for a, b, *pose in rows]})


def test_a_mount_is_not_bent_by_links_of_different_moments():
    tf = TfListener("odom", "/base_footprint")
    tf.add(links(0, ("base_link", "laser", 0.1, 0, 0)), static=True)
    assert tf.add(links(1, ("odom", "base_link", 1, 0, 0)), static=False) is None
    assert tf.add(links(1, ("odom", "base_footprint", 1, 0, 0)), static=False).pose == pytest.approx([1, 0, 0])
    assert tf.mount("laser")[0, 3] == pytest.approx(0.1)
    tf.add(links(2, ("odom", "base_link", 2, 0, 0)), static=False)
    assert tf.mount("laser")[0, 3] == pytest.approx(0.1)
    assert tf.standing_odometry(3) is None


def test_a_base_that_is_tied_to_odom_has_odometry_for_each_scan():
    tf = TfListener("odom", "base_link")
    assert tf.standing_odometry(5) is None
    tf.add(links(0, ("odom", "base_link", 0, 1, 0)), static=True)
    assert tf.standing_odometry(5).pose == pytest.approx([0, 1, 0])


def test_a_topic_of_another_type_is_named():
    survey = {"/scan": [Publisher("/cam", types.IMAGE, True, False)], "/a": [Publisher("/b", types.SCAN, True, False)]}
    why = why_silent("/scan", [types.SCAN], False, survey)
    assert why == f"/cam publishes it as {types.IMAGE}, not as {types.SCAN}. Similar topics: /a."
