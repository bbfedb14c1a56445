"""The further types that Nav2 and RViz expect of a localizer."""

from rosbags.typesys import get_types_from_msg
from rosbags.typesys.store import Typestore

from wayfix.core.messages import Particles
from wayfix.io.ros import types
from wayfix.io.ros.writing import Fields, header, link

CLOCK = "rosgraph_msgs/msg/Clock"
BOOL = "std_msgs/msg/Bool"
DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
PARTICLES = "nav2_msgs/msg/ParticleCloud"
POSES = "geometry_msgs/msg/PoseArray"
EMPTY = "std_srvs/srv/Empty"
SET_POSE = "nav2_msgs/srv/SetInitialPose"
GET_STATE = "lifecycle_msgs/srv/GetState"
ACTIVE = {"current_state": {"id": 3, "label": "active"}}
DEFINITIONS = {
    "nav2_msgs/msg/Particle": "geometry_msgs/Pose pose\nfloat64 weight",
    PARTICLES: "std_msgs/Header header\nnav2_msgs/Particle[] particles",
}


def typestore() -> Typestore:
    """The usual one, which from now on has Nav2's types too."""
    store = types.typestore()
    for name, definition in DEFINITIONS.items():
        store.register(get_types_from_msg(definition, name))
    return store


def particle_clouds(particles: Particles, frame: str) -> tuple[Fields, Fields]:
    """As a ParticleCloud and as a PoseArray."""
    transforms = (link(0, "", "", pose)["transform"] for pose in particles.poses.astype(float))
    poses = [{"position": each["translation"], "orientation": each["rotation"]} for each in transforms]
    stamped = {"header": header(particles.stamp, frame)}
    weighted = [{"pose": pose, "weight": 1 / len(poses)} for pose in poses]
    return stamped | {"particles": weighted}, stamped | {"poses": poses}
