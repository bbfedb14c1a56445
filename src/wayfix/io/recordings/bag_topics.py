"""Which role each of a bag's topics plays, and why the others play none."""

import logging
import re
from collections.abc import Mapping
from pathlib import Path

from wayfix.core.errors import InputError, choose_from
from wayfix.core.messages import (
    BeaconReading,
    CameraImage,
    ColourImage,
    DepthImage,
    GnssFix,
    Imu,
    Message,
    Odometry,
    OverheadImage,
    PointCloud,
    Scan,
    Sightings,
    StereoImage,
)
from wayfix.io.recordings.bag_contents import CLOUDS, PICTURES, READ, SCANS, Contents, Topic
from wayfix.io.recordings.bag_lenses import info_topic as info_topic
from wayfix.io.recordings.zed_topics import is_same_camera, is_zeds_own, spare_pictures, why_no_sensor, zed_picture
from wayfix.io.ros import types

log = logging.getLogger(__name__)

# For each role: what it becomes, and the types that can play it.
ROLES: dict[str, tuple[type[Message] | None, tuple[str, ...]]] = {
    "wheels": (Odometry, (types.ODOMETRY, types.TF, types.JOINTS)),
    "imu": (Imu, (types.IMU,)),
    "lidar": (Scan, SCANS),
    "rear_lidar": (Scan, SCANS),
    "cloud": (PointCloud, CLOUDS),
    "left": (StereoImage, PICTURES),
    "right": (StereoImage, PICTURES),
    "stereo": (StereoImage, PICTURES),  # both eyes side by side
    "colour": (ColourImage, PICTURES),
    "depth": (DepthImage, PICTURES),
    "camera": (CameraImage, PICTURES),  # a plain one, with no depth
    "gnss": (GnssFix, (types.FIX,)),
    "beacons": (BeaconReading, (types.BEACON,)),
    "sightings": (Sightings, (types.SIGHTINGS,)),
    "overhead": (OverheadImage, PICTURES),
    "map": (None, (types.GRID,)),
}
PAIRS = {"left": "right", "right": "left", "colour": "depth", "depth": "colour"}
OVERHEAD = re.compile(r"(?:.*/)?overhead/(\w+)/.*")  # any number of these
ROLE_BY_NAME = {"overhead": OVERHEAD.pattern, "right": "right|infra2|cam1", "left": "left|infra1|cam0"}
FIXED_FRAME = re.compile(r"(.*/)?(map|odom|world|camera_init)")
UNREAD = {
    "velodyne_msgs/msg/VelodyneScan": "raw packets: have the lidar's driver make a PointCloud2 of them",
    "ouster_sensor_msgs/msg/PacketMsg": "raw packets: have the lidar's driver make a PointCloud2 of them",
    types.JOINTS: "no joints are named as left and right wheels",
}
NO_AXLE = "the size of its wheels is not known: give `axle: {wheel_radius: R, track_width: W}` with --robot"


def candidates(contents: Contents) -> dict[str, list[str]]:
    """Return the topics that could play each role."""
    found: dict[str, list[str]] = {}
    for name, topic in sorted(contents.topics.items()):
        role = next((role for role, (_, kinds) in ROLES.items() if topic.type in kinds), "")
        if topic.type in PICTURES:
            role = _camera_role(name, topic)
        if role:
            found.setdefault(role, []).append(name)
    return found


class Casting:
    """Gives each role its topic."""

    def __init__(self, path: Path, contents: Contents, chosen: Mapping[str, str], has_axle: bool) -> None:
        """`chosen` gives the topic for some roles."""
        self.path = path
        self.contents = contents
        self.roles = dict(self._checked(role, name) for role, name in chosen.items())
        self.reasons: dict[str, str] = {}
        """Why a topic that could play a role does not."""
        self.doubt: InputError | None = None
        """A choice that a replay cannot do without."""
        self.overhead: list[str] = []
        self._chosen = dict(self.roles)
        self._has_axle = has_axle

        found = candidates(contents)
        if "lidar" in chosen and "lidar" not in self.roles:
            self.reasons |= dict.fromkeys(found.pop("lidar", ()), f"{chosen['lidar']} is chosen as the lidar")
        pictures = [name for role in ("left", "right", "stereo", "colour") for name in found.get(role, ())]
        self.reasons |= spare_pictures(pictures, self._chosen)
        for role in ROLES:
            if role in found:
                self._cast(role, [name for name in found[role] if name not in self.roles.values()])
        self._keep_one_stereo_camera()
        self._complete_zed_pairs()
        self._take_a_lone_camera()
        self._refuse_the_unpaired()
        if "wheels" in self.roles and contents.topics[self.roles["wheels"]].type == types.JOINTS and not has_axle:
            self._refuse("wheels", NO_AXLE)

    def why_not(self, name: str, type_name: str) -> str:
        """Return why a topic is not played."""
        if type_name == types.CAMERA_INFO:
            return "no image that is used stands beside it"
        usual = "no message of it is valid" if type_name in READ else "wayfix has no use for this type"
        return self.reasons.get(name) or UNREAD.get(type_name, usual)

    def _checked(self, role: str, name: str) -> tuple[str, str]:
        """Return the role and the topic of a user's choice. Raises InputError if the topic cannot play it."""
        if role not in ROLES:
            raise InputError(f"--topic {role}={name}", "no such role", choose_from(role, ROLES))
        kinds = ROLES[role][1]
        if role == "lidar":
            kinds += CLOUDS
        fitting = [other for other, topic in self.contents.topics.items() if topic.type in kinds]
        if name not in fitting:
            cause = f"{self.path} has no such topic of that type"
            raise InputError(f"--topic {role}={name}", cause, choose_from(name, fitting))
        if self.contents.topics[name].type in CLOUDS:
            return "cloud", name
        return role, name

    def _cast(self, role: str, names: list[str]) -> None:
        """Give a role to the best of these topics, and each of the others its reason."""
        for name in names:
            if why := self._why_unfit(name, names):
                self.reasons.setdefault(name, why)
        names = [name for name in names if name not in self.reasons]
        if role == "overhead":
            self.overhead = names
            return

        ranks = {name: self._rank(role, name) for name in names}
        best = [name for name in names if ranks[name] == min(ranks.values())]
        if len(best) == 1:
            self.roles.setdefault(role, best[0])
        if role in self.roles:
            self.reasons |= {name: self._why_second(role, name) for name in names if name != self.roles[role]}
        elif best:
            self._report_tie(role, best, names)

    def _report_tie(self, role: str, best: list[str], names: list[str]) -> None:
        cause = f"{' and '.join(best)} could each be the {role}"
        remedy = f"Choose with --topic {role}=TOPIC."
        self.reasons |= dict.fromkeys(names, f"{cause}: choose with --topic {role}=TOPIC")
        if role in ("wheels", "lidar") or (role == "cloud" and "lidar" not in self.roles):
            self.doubt = self.doubt or InputError(self.path, cause, remedy)
        else:
            log.warning(f"{self.path}: {cause}, so none is used. {remedy}")

    def _why_unfit(self, name: str, others: list[str]) -> str:
        """Return why a topic cannot play the role that its type suggests, or else nothing."""
        topic = self.contents.topics[name]
        if topic.type in CLOUDS and FIXED_FRAME.fullmatch(topic.frames[0]):
            return f"it is in the frame {topic.frames[0]}, so it is a result and not a sensor"
        if topic.type == types.GRID and not re.search(r"(?<![a-z])map$", name):
            return "its name is not `map`: choose it with --topic map=TOPIC"
        if topic.type == types.IMU and topic.first.angular_velocity_covariance[0] == -1:
            return "it has no gyro"
        if why := why_no_sensor(name, topic):
            return why
        original, _, transport = name.rpartition("/")
        if original in others:
            return f"it is a copy of {original}"
        if transport != "compressedDepth" and f"{original}/compressedDepth" in others:
            return f"it is a copy of {original}/compressedDepth"
        return ""

    def _why_second(self, role: str, name: str) -> str:
        why = f"{self.roles[role]} is the {role}"
        if role == "lidar":
            return f"{why} (a second laser needs --topic rear_lidar=TOPIC)"
        if role == "wheels" and is_zeds_own(name, self.contents):
            return f"it is the camera's own odometry, and {why}"
        return why

    def _rank(self, role: str, name: str) -> tuple[bool, bool, int, bool]:
        """Return a key that is lower for the better topic.

        The robot's own sensor comes before a camera's, then the plainest type, and then the usual name.
        """
        kind = self.contents.topics[name].type
        is_unusable = kind == types.JOINTS and not self._has_axle
        type_rank = 0 if kind in PICTURES else ROLES[role][1].index(kind)
        return is_unusable, is_zeds_own(name, self.contents), type_rank, not self._has_usual_name(role, name)

    def _has_usual_name(self, role: str, name: str) -> bool:
        kind = self.contents.topics[name].type
        if kind in PICTURES:  # of several ZEDs, the one of which the user has chosen a picture
            return any(is_same_camera(picture, name) for picture in self._chosen.values())
        if role == "wheels":
            return kind == types.TF and name.endswith("base_link")
        if role == "imu":
            return name in ("/imu", "/imu/data") or (name.endswith("/imu/data") and is_zeds_own(name, self.contents))
        return role == "map" and name == "/map"

    def _keep_one_stereo_camera(self) -> None:
        """Drop a side-by-side picture or two eyes, if there are both."""
        if "stereo" not in self.roles:
            return
        if "left" in self.roles and "right" in self.roles and "stereo" not in self._chosen:
            self.reasons[self.roles.pop("stereo")] = f"the stereo pair is taken from {self.roles['left']}"
            return
        for eye in self.roles.keys() & {"left", "right"}:
            self.reasons[self.roles.pop(eye)] = f"the stereo pair is taken from {self.roles['stereo']}"

    def _complete_zed_pairs(self) -> None:
        """Let a ZED's `left` and `rgb`, which are one picture, stand in for each other where one has no partner."""
        for lone_role, wanted_role in (("left", "colour"), ("colour", "left")):
            picture = self.roles.get(lone_role, "")
            partner = self.roles.get(PAIRS[wanted_role], "")
            is_lone = PAIRS[lone_role] not in self.roles and lone_role not in self._chosen
            if is_lone and wanted_role not in self.roles and partner and is_same_camera(picture, partner):
                self.roles[wanted_role] = self.roles.pop(lone_role)

    def _take_a_lone_camera(self) -> None:
        """Let a picture that has no partner be a plain camera, if the bag has no pair of any kind."""
        pictures = [role for role in ("colour", "left", "right", "stereo", "camera") if role in self.roles]
        lone = [role for role in pictures if role in ("colour", "left") and PAIRS[role] not in self.roles]
        if lone and lone == pictures:
            self.roles["camera"] = self.roles.pop(lone[0])

    def _refuse_the_unpaired(self) -> None:
        pair = self.roles.get("stereo") or (self.roles.get("left", "") if "right" in self.roles else "")
        for role, other in PAIRS.items():
            if role not in self.roles or other in self.roles:
                continue
            if role not in self._chosen and is_same_camera(pair, self.roles[role]):
                self.reasons[self.roles.pop(role)] = (
                    f"there is no {other} image to go with it, and the same camera's stereo pair is played"
                )
            else:
                self._refuse(role, f"there is no {other} image to go with it")

    def _refuse(self, role: str, why: str) -> None:
        name = self.roles.pop(role)
        self.reasons[name] = why
        log.warning(f"{self.path}: {name} is not used, as {why}.")


def _camera_role(name: str, topic: Topic) -> str:
    """Return the role that an image topic's encoding and name suggest."""
    encoding = getattr(topic.first, "encoding", None) or getattr(topic.first, "format", "")
    is_named_as_depth = "depth" in name.lower() and encoding.partition(";")[0] == "mono16"
    if encoding.startswith(("16UC1", "32FC1")) or is_named_as_depth:
        return "depth"
    picture = None if OVERHEAD.fullmatch(name) else zed_picture(name)
    if picture and picture.view == "stereo":
        return "stereo" if _could_be_two_eyes(topic) else "colour"
    if picture:
        return "colour" if picture.view == "rgb" else picture.view
    return next((role for role, pattern in ROLE_BY_NAME.items() if re.search(pattern, name)), "colour")


def _could_be_two_eyes(topic: Topic) -> bool:
    """Return whether each half of a picture is at least as wide as it is high."""
    if topic.size is None:
        return True
    width, height = topic.size
    return width >= 2 * height
