"""Clouds as the makers' ROS drivers lay them out, and bags of them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2

from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND
from wayfix.io.ros import types, writing

CODES = {"u1": 2, "u2": 4, "u4": 6, "f4": 7, "f8": 8}
XYZ = {"x": ("f4", 0), "y": ("f4", 4), "z": ("f4", 8)}
LAYOUTS = {  # the size of a point, and each field's type and offset
    "velodyne": (22, XYZ | {"intensity": ("f4", 12), "ring": ("u2", 16), "time": ("f4", 18)}),
    "ouster": (48, XYZ | {"intensity": ("f4", 16), "t": ("u4", 20), "ring": ("u2", 26), "range": ("u4", 32)}),
    "livox": (26, XYZ | {"intensity": ("f4", 12), "tag": ("u1", 16), "line": ("u1", 17), "timestamp": ("f8", 18)}),
    "hesai": (48, XYZ | {"intensity": ("f4", 16), "timestamp": ("f8", 24), "ring": ("u2", 32)}),
}
MAKES = *LAYOUTS, "livox custom"
SWEEP = 0.1
RINGS = 32

Entry = tuple[str, str, dict[str, Any]]  # a topic, a type and fields


def lidar_message(make: str, points: Floats, delays: Floats, stamp: int, frame: str = "lidar") -> Entry:
    """`stamp` is the start of the sweep. Velodyne stamps its end; Ouster's clouds are organised, with gaps."""
    nanoseconds = np.rint(delays * SECOND).astype(np.int64)
    header = writing.header(stamp, frame)
    if make == "livox custom":
        rows = zip(nanoseconds.tolist(), points.tolist(), strict=True)
        listed = [
            {"offset_time": t, "x": x, "y": y, "z": z, "reflectivity": 9, "tag": 0, "line": 0} for t, (x, y, z) in rows
        ]
        own = {"timebase": stamp, "point_num": len(points), "lidar_id": 0, "rsvd": np.zeros(3, np.uint8)}
        return "/points", types.LIVOX, own | {"header": header, "points": listed}
    step, fields = LAYOUTS[make]
    height = RINGS if make == "ouster" else 1
    name, times = {
        "velodyne": ("time", delays - SWEEP),
        "ouster": ("t", nanoseconds),
        "livox": ("timestamp", stamp + nanoseconds),
        "hesai": ("timestamp", stamp / SECOND + delays),
    }[make]
    formats, offsets = zip(*fields.values(), strict=True)
    layout: Any = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": step}
    table = np.zeros((len(points) // RINGS + 2) * RINGS, np.dtype(layout))
    table["x"] = np.nan if make in ("velodyne", "ouster") else 0.0
    for column, values in zip((*"xyz", name), (*points.T, times), strict=True):
        table[column][: len(points)] = values
    data = np.frombuffer(table.view(f"V{step}").reshape(-1, height).T.tobytes(), np.uint8)
    return (
        "/points",
        types.CLOUD,
        {
            "header": writing.header(stamp + round(SWEEP * SECOND), frame) if make == "velodyne" else header,
            "height": height,
            "width": len(table) // height,
            "fields": [
                {"name": n, "offset": at, "datatype": CODES[kind], "count": 1} for n, (kind, at) in fields.items()
            ],
            "is_bigendian": False,
            "point_step": step,
            "row_step": len(data) // height,
            "data": data,
            "is_dense": False,
        },
    )


def write_bag(path: Path, messages: Iterable[Entry]) -> Path:
    """A .bag is ROS 1; a folder is compressed ROS 2."""
    store = types.typestore()
    ros1 = path.suffix == ".bag"
    writer: Any = rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=8)
    if ros1:
        writer.set_compression(writer.CompressionFormat.LZ4)
    else:
        writer.set_compression(rosbag2.CompressionMode.MESSAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {}
        received = SECOND
        for topic, kind, fields in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=types.typestore(ros1))
            stamp = fields.get("header", writing.header(0, ""))["stamp"]
            received = max(received + 1, stamp["sec"] * SECOND + stamp["nanosec"])
            data = store.serialize_cdr(types.build(kind, fields), kind)
            writer.write(connections[topic], received, store.cdr_to_ros1(data, kind) if ros1 else data)
    return path


def standing_lidar(path: Path, make: str, points: Floats, count: int = 1) -> Path:
    """A bag of one cloud, so many times."""
    delays = np.linspace(0, SWEEP, len(points))
    stamps = (1_700_000_000 * SECOND + i * SECOND // 5 for i in range(count))
    return write_bag(path, (lidar_message(make, points, delays, stamp) for stamp in stamps))
