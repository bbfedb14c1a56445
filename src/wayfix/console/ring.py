"""The last minutes of the robot's messages, compressed in memory. Nothing wears the disk until it is needed."""

import io
import math
import pickle
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core.messages import SECOND, DepthImage, Image, Message, StereoImage
from wayfix.core.robot import Robot
from wayfix.io.recordings.transcript import Entry, RecordedMap
from wayfix.sensors.cameras.calibration import Rectifier

BLOCK_PERIOD = 2.0  # s of messages that are compressed together
BLOCKS_AT_LEAST = 8  # under the cap, so that a sensor with large messages cannot overshoot it by much
PICTURE_PERIOD = SECOND // 5  # between the pictures that are kept, which is enough for visual odometry at a walk
WIDEST_PICTURE = 700  # pixels of one eye. A wider one is shrunk.
JPEG_QUALITY = 85


class _Block(NamedTuple):
    ended_at: float
    data: bytes
    last_map: bytes
    """The last map in it, as a block of its own, if there is one."""


class Ring:
    def __init__(self, seconds: float, megabytes: float, robot: Robot) -> None:
        self._seconds = seconds
        self._cap = megabytes * 1e6
        self._blocks: deque[_Block] = deque()
        self._first_map = b""  # the one that was in use when the oldest block began
        self._open = bytearray()
        self._open_map = b""
        self._opened_at: float | None = None
        self._rectifier = Rectifier(robot)
        self._picture_slots: dict[str, int] = {}

    @property
    def size(self) -> int:
        """In bytes."""
        closed = sum(len(block.data) + len(block.last_map) for block in self._blocks)
        return closed + len(self._first_map) + len(self._open)

    def add(self, stream: str, message: Message, now: float) -> None:
        kept = self._packed_picture(stream, message) if isinstance(message, Image) else message
        if kept is None:
            return
        entry = pickle.dumps((stream, kept), pickle.HIGHEST_PROTOCOL)  # It never leaves the console's own processes.
        self._open += entry
        if isinstance(message, RecordedMap):
            self._open_map = zlib.compress(entry, 1)
        if self._opened_at is None:
            self._opened_at = now
        if now - self._opened_at >= BLOCK_PERIOD or len(self._open) > self._cap / BLOCKS_AT_LEAST:
            self._close_block(now)

    def blocks(self) -> list[bytes]:
        """Return all that it holds, for `entries_in`."""
        parts = [self._first_map, *(block.data for block in self._blocks), zlib.compress(self._open, 1)]
        return [part for part in parts if part]

    def _close_block(self, now: float) -> None:
        self._blocks.append(_Block(now, zlib.compress(self._open, 1), self._open_map))
        self._open = bytearray()
        self._open_map = b""
        self._opened_at = None
        room = self._cap - self._cap / BLOCKS_AT_LEAST
        while self._blocks and (self._blocks[0].ended_at < now - self._seconds or self.size > room):
            self._first_map = self._blocks.popleft().last_map or self._first_map

    def _packed_picture(self, stream: str, image: Image) -> Image | None:
        """Return a picture with a small file in place of its pixels, or None if one has just been kept."""
        slot = image.stamp // PICTURE_PERIOD  # so that the colour and the depth of one moment are both kept
        if self._picture_slots.get(stream) == slot:
            return None
        self._picture_slots[stream] = slot
        usable = self._rectifier.rectified(image) if isinstance(image, StereoImage) else image
        if usable is None:
            return None
        small = _shrunk(usable)
        if small.pixels.dtype == np.uint8:
            _, file = cv2.imencode(".jpg", small.pixels, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])
        else:
            _, file = cv2.imencode(".png", small.pixels)
        return replace(small, pixels=file)


def entries_in(blocks: Iterable[bytes]) -> Iterator[Entry]:
    """Yield the messages of a ring's blocks, each after the name of its stream."""
    for block in blocks:
        data = zlib.decompress(block)
        file = io.BytesIO(data)
        while file.tell() < len(data):
            stream, message = pickle.load(file)
            if isinstance(message, Image):
                pixels = cv2.imdecode(message.pixels, cv2.IMREAD_UNCHANGED)
                message = replace(message, pixels=np.asarray(pixels))
            yield stream, message


def _shrunk(image: Image) -> Image:
    """Return a picture no wider than WIDEST_PICTURE, with its lens to match."""
    height, width = image.pixels.shape[:2]
    eyes = 2 if isinstance(image, StereoImage) else 1
    shrink = math.ceil(width / eyes / WIDEST_PICTURE)
    if shrink == 1 or not image.fx:  # A lens from the robot file would no longer fit.
        return image
    size = width // eyes // shrink * eyes, height // shrink
    across = size[0] / width
    down = size[1] / height
    blend = cv2.INTER_NEAREST_EXACT if isinstance(image, DepthImage) else cv2.INTER_AREA
    return replace(
        image,
        pixels=cv2.resize(image.pixels, size, interpolation=blend),
        fx=image.fx * across,
        fy=image.fy * down,
        cx=(image.cx + 0.5) * across - 0.5,
        cy=(image.cy + 0.5) * down - 0.5,
    )
