"""Which of a bag's camera_info topics describes each picture that is played."""

import re
from collections.abc import Mapping

from wayfix.io.recordings.bag_contents import Contents
from wayfix.io.recordings.zed_topics import ZedPicture, is_same_camera, zed_picture
from wayfix.io.ros import types

TRANSPORT = re.compile(r"/(compressed|compressedDepth)$")
ZED_LENS = re.compile(r"(?P<view>left|right|rgb|depth)(?:_raw)?/(?:\w+/)*camera_info")  # after the camera's namespace
ZED_RAW = re.compile(r"(?<![a-z])raw(?![a-z])")


def info_topic(picture: str) -> str:
    """Return the name of the camera_info that stands beside an image topic."""
    return TRANSPORT.sub("", picture).rpartition("/")[0] + "/camera_info"


def lens_topics(contents: Contents, roles: Mapping[str, str]) -> dict[str, str]:
    """Return the camera_info topic for each of left, right, colour, depth and camera that has one.

    A side-by-side picture has a left and a right one.
    """
    pictures = {role: roles[role] for role in ("left", "right", "colour", "depth", "camera") if role in roles}
    if "stereo" in roles:
        pictures |= dict.fromkeys(("left", "right"), roles["stereo"])

    lenses = {}
    for role, picture in pictures.items():
        names = [] if picture == roles.get("stereo") else _names_beside(picture)
        if zed := zed_picture(picture):
            names += _zed_lenses(contents, zed, is_right=role == "right")
        if found := [name for name in names if _is_lens(contents, name)]:
            lenses[role] = found[0]

    if "colour" in lenses and "depth" not in lenses and _is_registered(contents, roles):
        lenses["depth"] = lenses["colour"]
    return lenses


def _names_beside(picture: str) -> list[str]:
    """Return the usual name of a picture's camera_info, and that of the second one that a ZED sends."""
    return [info_topic(picture), TRANSPORT.sub("", picture) + "/camera_info"]


def _is_lens(contents: Contents, name: str) -> bool:
    return name in contents.topics and contents.topics[name].type == types.CAMERA_INFO


def _zed_lenses(contents: Contents, picture: ZedPicture, *, is_right: bool) -> list[str]:
    """Return the camera_info topics of a ZED's other pictures that are taken through the same lens."""
    found = []
    for name in sorted(contents.topics):
        if not (_is_lens(contents, name) and is_same_camera(picture.topic, name)):
            continue
        tail = name.removeprefix(picture.camera)
        match = ZED_LENS.fullmatch(tail)
        is_rectified = not ZED_RAW.search(tail)
        if not match or (match["view"] == "right") != is_right or is_rectified != picture.is_rectified:
            continue
        is_same_eye = picture.view == "stereo" or contents.topics[name].frame == contents.topics[picture.topic].frame
        if is_same_eye and _has_size_of(contents, name, picture):
            found.append(name)
    return found


def _has_size_of(contents: Contents, lens: str, picture: ZedPicture) -> bool:
    info = contents.topics[lens].first
    eyes = 2 if picture.view == "stereo" else 1
    return contents.topics[picture.topic].size == (eyes * info.width, info.height)


def _is_registered(contents: Contents, roles: Mapping[str, str]) -> bool:
    """Return whether the depth is a ZED's, which is pixel for pixel that of its rectified left picture."""
    picture = zed_picture(roles["colour"])
    if not (picture and picture.is_rectified and is_same_camera(picture.topic, roles["depth"])):
        return False
    colour = contents.topics[roles["colour"]]
    depth = contents.topics[roles["depth"]]
    return (colour.frame, colour.size) == (depth.frame, depth.size)
