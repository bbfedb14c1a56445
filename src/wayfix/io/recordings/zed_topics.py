"""The topics of zed-ros2-wrapper: what each one is, and which of a camera's many pictures are worth playing."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from wayfix.io.recordings.bag_contents import CLOUDS, PICTURES, Contents, Topic
from wayfix.io.recordings.zed_frames import is_zed_frame
from wayfix.io.ros import types
from wayfix.io.ros.frames import frame_name

_VIEW = r"(?P<camera>(?:.*/)?)(?P<view>left|right|rgb|stereo)"
_TRANSPORT = r"(?:/(?P<transport>\w+))?"
PICTURE_NAMES = (
    re.compile(rf"{_VIEW}(?:_raw)?/image_(?P<form>rect|raw)_(?P<shade>color|gray){_TRANSPORT}"),  # before 5.1
    re.compile(rf"{_VIEW}/(?P<shade>color|gray)/(?P<form>rect|raw)/image{_TRANSPORT}"),
)
CAMERA_FOLDER = re.compile(r"(left|right|rgb|stereo|depth)(_raw)?/")
ZED_NAMESPACE = re.compile(r"(?<![a-z])zed.*/")
TRANSPORTS = "", "compressed"  # the better first; others cannot be decoded
NOT_PICTURES = {
    "/confidence/confidence_map": "it is the camera's confidence in its depth, and not depth",
    "/roi_mask": "it is a mask, and not a picture",
}
CLOUD_NAME = "/point_cloud/cloud_registered"


class ZedPicture(NamedTuple):
    """What an image topic's name says of it."""

    topic: str
    camera: str  # the namespace of the camera's topics, with its last slash
    view: str  # left, right, rgb (the left eye again) or stereo (both eyes side by side)
    is_rectified: bool
    is_grey: bool
    transport: str  # such as `compressed`; empty for plain pixels


def zed_picture(topic: str) -> ZedPicture | None:
    """Read an image topic's name. Returns None if the wrapper has no such topic."""
    for pattern in PICTURE_NAMES:
        if match := pattern.fullmatch(topic):
            is_rectified = match["form"] == "rect"
            is_grey = match["shade"] == "gray"
            return ZedPicture(topic, match["camera"], match["view"], is_rectified, is_grey, match["transport"] or "")
    return None


def is_same_camera(picture_topic: str, other_topic: str) -> bool:
    """Return whether the first topic is a ZED's picture, and the other a picture or a lens of that ZED too."""
    picture = zed_picture(picture_topic)
    if picture is None or not other_topic.startswith(picture.camera):
        return False
    return bool(CAMERA_FOLDER.match(other_topic.removeprefix(picture.camera)))


def why_no_sensor(name: str, topic: Topic) -> str:
    """Return why a topic that has a sensor's type is only a by-product of a ZED's depth, or else nothing."""
    if topic.type in PICTURES:
        return next((why for part, why in NOT_PICTURES.items() if part in name), "")
    if topic.type in CLOUDS and (name.endswith(CLOUD_NAME) or topic.frames[0].endswith("_left_camera_frame")):
        return "it is made from a camera's depth, and is not a lidar's"
    return ""


def is_zeds_own(name: str, contents: Contents) -> bool:
    """Return whether an odometry or an IMU comes from a ZED, and not from the robot."""
    topic = contents.topics[name]
    if topic.type == types.IMU:
        return bool(ZED_NAMESPACE.search(name)) or is_zed_frame(contents.frames, topic.first.header.frame_id)
    if topic.type == types.ODOMETRY:
        return bool(ZED_NAMESPACE.search(name)) or is_zed_frame(contents.frames, topic.first.child_frame_id)
    if topic.type == types.TF:  # the wrapper also sends its odometry as a link
        frame = frame_name(topic.first.child_frame_id)
        return is_zed_frame(contents.frames, frame) or frame in _frames_that_zeds_track(contents)
    return False


def spare_pictures(topics: Iterable[str], chosen: Mapping[str, str]) -> dict[str, str]:
    """Return the image topics that show nothing that a better one of the same ZED does not, each with the reason.

    `chosen` gives the user's topic for some roles.
    """
    pictures = [picture for topic in topics if (picture := zed_picture(topic))]
    reasons = {}
    for camera in {picture.camera for picture in pictures}:
        own = [picture for picture in pictures if picture.camera == camera]
        own.sort(key=lambda picture: _rank(picture, chosen.values()))
        kept = _pictures_to_keep(own, chosen)
        for picture in own:
            if picture != kept[picture.view]:
                reasons[picture.topic] = _why_spare(picture, kept[picture.view])
    return reasons


def _frames_that_zeds_track(contents: Contents) -> set[str]:
    return {
        frame_name(topic.first.child_frame_id)
        for name, topic in contents.topics.items()
        if topic.type == types.ODOMETRY and is_zeds_own(name, contents)
    }


def _rank(picture: ZedPicture, chosen: Collection[str]) -> tuple[bool, bool, bool, bool, bool]:
    """Return a key by which the better of two pictures sorts first."""
    return (
        picture.topic not in chosen,
        picture.transport not in TRANSPORTS,
        not picture.is_rectified,
        picture.is_grey,
        bool(picture.transport),
    )


def _pictures_to_keep(pictures: list[ZedPicture], chosen: Mapping[str, str]) -> dict[str, ZedPicture]:
    """Return for each view the picture that stands for it. `pictures` are of one camera, the better first."""
    kept: dict[str, ZedPicture] = {}
    for picture in pictures:
        kept.setdefault(picture.view, picture)

    eyes = [picture for picture in pictures if picture.topic != chosen.get("colour")]
    sources = _stereo_sources(eyes)
    wanted = [source for source in sources if any(picture.topic in chosen.values() for picture in source)]
    if sources:
        best = (wanted or sources)[0]
        kept |= {"left": best[0], "right": best[-1], "stereo": best[0]}
    return kept


def _stereo_sources(pictures: list[ZedPicture]) -> list[list[ZedPicture]]:
    """Return the ways to get a stereo pair, the better first: each is a left and a right picture, or one with both."""
    sources = []
    for is_rectified in (True, False):
        best: dict[str, ZedPicture] = {}
        for picture in pictures:
            if picture.is_rectified == is_rectified:
                best.setdefault(picture.view, picture)
        if "left" in best and "right" in best:
            sources.append([best["left"], best["right"]])
        if "stereo" in best:
            sources.append([best["stereo"]])
    return sources


def _why_spare(picture: ZedPicture, kept: ZedPicture) -> str:
    if picture.topic.startswith(f"{kept.topic}/"):
        return f"it is a copy of {kept.topic}"
    if kept.is_rectified and not picture.is_rectified:
        return f"it is not rectified, and {kept.topic} is"
    if picture.view != kept.view:
        return f"the stereo pair is taken from {kept.topic}"
    return f"{kept.topic} shows the same view"
