"""The standard message types. A bag's own definitions are not needed, and may be absent."""

from functools import cache
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

SCAN = "sensor_msgs/msg/LaserScan"
ODOMETRY = "nav_msgs/msg/Odometry"
TF = "tf2_msgs/msg/TFMessage"
IMAGE = "sensor_msgs/msg/Image"
COMPRESSED = "sensor_msgs/msg/CompressedImage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
FIX = "sensor_msgs/msg/NavSatFix"
ECHOES = "sensor_msgs/msg/MultiEchoLaserScan"
CLOUD = "sensor_msgs/msg/PointCloud2"
IMU = "sensor_msgs/msg/Imu"
JOINTS = "sensor_msgs/msg/JointState"
GRID = "nav_msgs/msg/OccupancyGrid"
STRING = "std_msgs/msg/String"
LIVOX = "livox_ros_driver2/msg/CustomMsg"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
BEACON = "wayfix_msgs/msg/BeaconReading"  # ROS has no such message
SIGHTINGS = "wayfix_msgs/msg/Sightings"  # nor this one
RESET = "wayfix_msgs/msg/Reset"
OWN = {
    RESET: "std_msgs/Header header\nfloat64[3] pose\nfloat64[9] covariance\nbool search\nstring floor\n"
    "bool keeps_pose\nstring why\nbool is_start\nbool site_changed",
    BEACON: "std_msgs/Header header\nstring beacon\nfloat64 range\nfloat64 rssi",
    SIGHTINGS: "std_msgs/Header header\nstring[] ids\nfloat64[] ranges\nfloat64[] bearings",
}
LIVOX_TYPES = {
    "livox_ros_driver2/msg/CustomPoint": "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\n"
    "uint8 reflectivity\nuint8 tag\nuint8 line",
    LIVOX: "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\nuint8[3] rsvd\n"
    "livox_ros_driver2/CustomPoint[] points",
}
OLD_TF = "tf/msg/tfMessage"


@cache
def typestore(ros1: bool = False) -> Typestore:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if TF not in store.fielddefs:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    for name, definition in (OWN | LIVOX_TYPES).items():
        store.register(get_types_from_msg(definition, name))
    return store


def usual_name(type_name: str) -> str:
    """Some types go by several names."""
    if type_name.startswith("livox") and type_name.endswith("/CustomMsg"):
        return LIVOX
    return TF if type_name == OLD_TF else type_name


def build(type_name: str, fields: dict[str, Any]) -> Any:
    """A ROS 2 message from nested dictionaries."""
    store = typestore()
    values = {}
    detail: Any
    for name, (_, detail) in store.fielddefs[type_name][1]:
        value: Any = fields[name]
        if isinstance(value, dict):
            value = build(str(detail), value)
        elif isinstance(value, list):
            value = [build(detail[0][1], item) for item in value]
        values[name] = value
    return store.types[type_name](**values)


def write_ament_index(folder: Path, type_names: list[str]) -> None:
    """The .msg files of these types and all that they use, laid out as a ROS install has them."""
    index = folder / "share" / "ament_index" / "resource_index" / "rosidl_interfaces"
    index.mkdir(parents=True)
    texts = {}
    for type_name in type_names:
        own, *used = typestore().generate_msgdef(type_name, ros_version=2)[0].split("=" * 80 + "\nMSG: ")
        texts[type_name.replace("/msg/", "/")] = own
        texts |= dict(part.split("\n", 1) for part in used)
    for name, text in texts.items():
        package, message = name.split("/")
        (folder / "share" / package / "msg").mkdir(parents=True, exist_ok=True)
        (folder / "share" / package / "msg" / f"{message}.msg").write_text(text)
        manifest = f'<package format="3"><name>{package}</name><version>0.0.0</version></package>'
        (folder / "share" / package / "package.xml").write_text(manifest)
        with (index / package).open("a") as listing:
            listing.write(f"msg/{message}.msg\n")
