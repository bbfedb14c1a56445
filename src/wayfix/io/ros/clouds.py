"""3-D lidars' messages as ours: PointCloud2 in any layout, and Livox's CustomMsg."""

import struct
from types import SimpleNamespace
from typing import Any

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, PointCloud

DATATYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8", 9: "i8", 10: "u8"}
TIME_FIELDS = "time", "t", "timestamp", "offset_time", "time_offset", "time_stamp"
LONGEST_SWEEP = 0.6  # s
FARTHEST = 1000.0  # m
MOST_POINTS = 100_000  # more are thinned to about so many, as a replay sends twenty clouds at once


def to_cloud(message: Any, stamp: int, sensor: str = "lidar") -> PointCloud:
    """The returns of a PointCloud2 or a CustomMsg. ValueError if its layout makes no sense."""
    columns = _livox_columns(message.points) if hasattr(message, "points") else _columns(message)
    with np.errstate(all="ignore"):
        points = np.stack([columns[axis].astype(np.float32).ravel() for axis in "xyz"], axis=1)
        ranges = np.einsum("ij,ij->i", points, points)
        kept = np.flatnonzero((ranges > 0) & (ranges < FARTHEST**2))  # no return reads as NaN or as zeros
        if len(kept) > MOST_POINTS:  # by a hash, as a stride would pick out rings
            lots = ranges[kept].view(np.uint32) * np.uint32(2654435761)
            kept = kept[lots < (MOST_POINTS << 32) // len(kept)]
        times = next((columns[name].ravel()[kept] for name in TIME_FIELDS if name in columns), np.empty(0))
        delays = _delays(times.astype(np.float64), stamp)
    early = float(delays.min(initial=0.0))  # Velodyne stamps the end of the sweep
    return PointCloud(stamp + round(early * SECOND), points[kept], (delays - early).astype(np.float32), sensor)


def _columns(message: Any) -> dict[str, np.ndarray]:
    """Views of the fields that are of use, by rows and columns."""
    height = int(message.height)
    width = int(message.width)
    step = int(message.point_step)
    data = np.asarray(message.data if isinstance(message.data, list) else memoryview(message.data), np.uint8)
    row_step = int(message.row_step)
    if row_step < width * step or height * row_step > len(data):  # some senders leave it at 0, or stale
        row_step = width * step
    if height * row_step > len(data):
        raise ValueError(f"{len(data):,} bytes are too few for {width:,} x {height:,} points of {step:,}")
    columns = {}
    for field in message.fields:
        if (name := field.name.lower()) in ("x", "y", "z", *TIME_FIELDS):
            if field.datatype not in DATATYPES:
                raise ValueError(f"its field {name} is of the unknown type {field.datatype}")
            dtype = np.dtype((">" if message.is_bigendian else "<") + DATATYPES[field.datatype])
            if field.offset + dtype.itemsize > step:
                raise ValueError(f"its field {name} lies outside the point")
            view = (height, width), dtype, data, field.offset, (row_step, step)
            columns[name] = np.ndarray(*view) if height * width else np.empty(0)
    if missing := [axis for axis in "xyz" if axis not in columns]:
        raise ValueError(f"it has no field {missing[0]}")
    return columns


def _delays(times: Floats, stamp: int) -> Floats:
    """Seconds after the stamp. Makers differ in unit and origin, but a sweep's length gives both away."""
    span = np.ptp(times) if len(times) else 0.0
    unit = next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 0 < span * unit < LONGEST_SWEEP), None)
    if unit is None:
        return np.empty(0)
    first = times.min() * unit
    start = next((first - origin for origin in (0.0, stamp / SECOND) if abs(first - origin) < LONGEST_SWEEP), 0.0)
    return np.asarray((times - times.min()) * unit + start)


def _livox_columns(points: Any) -> dict[str, np.ndarray]:
    names = "x", "y", "z", "offset_time"
    if isinstance(points, np.ndarray):
        return {name: points[name] for name in names}
    return {name: np.array([getattr(point, name) for point in points], float) for name in names}


def decode_livox(data: bytes, ros1: bool) -> Any:
    """A CustomMsg with its points as one array. The general decoder would make an object of each."""
    order = "<" if ros1 or data[1] & 1 else ">"
    sec, nanosec, length = struct.unpack_from(f"{order}3I", data, 4)
    at = 16 + length if ros1 else 4 + (12 + length + 7) // 8 * 8  # the timebase
    (count,) = struct.unpack_from(f"{order}I", data, at + 16)
    step = 19 if ros1 else 20
    point = np.dtype([("offset_time", f"{order}u4"), *((axis, f"{order}f4") for axis in "xyz")])
    frame = bytes(data[16 : 16 + length]).rstrip(b"\0").decode()
    header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame)
    return SimpleNamespace(header=header, points=np.ndarray((count,), point, data, at + 20, (step,)))
