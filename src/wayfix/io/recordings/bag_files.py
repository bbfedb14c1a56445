"""The containers of ROS messages: .bag, .db3 and .mcap files, and rosbag2 folders."""

import logging
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mcap import records
from mcap.stream_reader import StreamReader
from rosbags import rosbag1, rosbag2

from wayfix.core.errors import InputError
from wayfix.io.recordings.mcap_writer import METADATA, VERSION
from wayfix.io.recordings.written_order import reader_in_written_order
from wayfix.io.ros import types
from wayfix.io.ros.clouds import decode_livox
from wayfix.io.ros.frames import frame_name

log = logging.getLogger(__name__)

SUFFIXES = (".bag", ".db3", ".mcap")
LARGEST_RECORD = 1 << 29  # bytes
MIN_CLOCK_STEP = 500_000_000  # ns by which a topic's arrivals must step back. Less may be two publishers' race.


class Raw(NamedTuple):
    topic: str
    type: str
    received: int
    data: bytes
    ros1: bool

    @property
    def frame(self) -> str:
        """Of a message that starts with a header, without decoding the rest."""
        length = int.from_bytes(self.data[12:16], "little" if self.ros1 or self.data[1:2] != b"\0" else "big")
        return frame_name(bytes(self.data[16 : 16 + min(length, 200)]).rstrip(b"\0").decode(errors="replace"))

    def decode(self) -> Any:
        if self.type == types.LIVOX:
            return decode_livox(self.data, self.ros1)
        store = types.typestore(self.ros1)
        return (store.deserialize_ros1 if self.ros1 else store.deserialize_cdr)(self.data, self.type)


class BagFile:
    def __init__(self, path: Path) -> None:
        if path.is_dir() and not (path / "metadata.yaml").exists():  # as a recorder that was killed leaves it
            self.paths = sorted(file for file in path.iterdir() if file.suffix in SUFFIXES)
        else:
            self.paths = [path]
        self.metadata: dict[str, str] = {}  # ours, once it has been read
        self._has_steady_clock = False  # which is known once it has been read

    def read(self, topics: Collection[str] | None = None) -> Iterator[Raw]:
        """Yield the messages in the order in which they were written.

        Once a reading of all topics has shown that the clock never stepped back, that is the order of their arrival
        times. It then also puts right a bag that a converter has written one topic after the other.
        """
        arrivals: dict[str, int] = {}
        has_stepped_back = False
        for raw in self._read_files(topics):
            has_stepped_back |= raw.received < arrivals.get(raw.topic, raw.received) - MIN_CLOCK_STEP
            arrivals[raw.topic] = raw.received
            yield raw
        if topics is None:
            self._has_steady_clock = not has_stepped_back

    def _read_files(self, topics: Collection[str] | None) -> Iterator[Raw]:
        for path in self.paths:
            count = 0
            is_mcap = path.suffix.lower() == ".mcap"
            try:
                for raw in self._read_mcap(path) if is_mcap else _read_indexed(path, topics, self._has_steady_clock):
                    count += 1
                    if topics is None or raw.topic in topics:
                        yield raw._replace(type=types.usual_name(raw.type))
            except InputError:
                raise
            except Exception as error:  # each container, compression and database has errors of its own
                if not count:
                    remedy = "Check the file. `rosbag reindex` or `ros2 bag reindex` mends a bag that was not closed."
                    raise InputError(
                        path, f"it cannot be read as a bag ({str(error) or type(error).__name__})", remedy
                    ) from None
                log.warning(f"{path} is cut off or damaged part way. Everything before that is used.")

    def _read_mcap(self, path: Path) -> Iterator[Raw]:
        """In file order and without the index, which a recorder that was killed never wrote."""
        schemas: dict[int, str] = {}
        channels: dict[int, records.Channel] = {}
        with path.open("rb") as file:
            for record in StreamReader(file, record_size_limit=LARGEST_RECORD).records:
                if isinstance(record, records.Message):
                    channel = channels[record.channel_id]
                    package, *_, name = schemas.get(channel.schema_id, "/").replace(".", "/").split("/") * 2
                    ros1 = channel.message_encoding == "ros1"
                    yield Raw(channel.topic, f"{package}/msg/{name}", record.log_time, record.data, ros1)
                elif isinstance(record, records.Schema):
                    schemas[record.id] = record.name
                elif isinstance(record, records.Channel):
                    channels[record.id] = record
                elif isinstance(record, records.Metadata) and record.name == METADATA:
                    self.metadata = record.metadata
                    if self.metadata.get("version") != str(VERSION):
                        raise InputError(
                            path, f"it is a recording of version {self.metadata.get('version')}", "Use a newer wayfix."
                        )


def _read_indexed(path: Path, topics: Collection[str] | None, by_time: bool) -> Iterator[Raw]:
    ros1 = path.suffix.lower() == ".bag"
    if by_time:
        reader: Any = rosbag1.Reader(path) if ros1 else rosbag2.Reader(path)
    else:
        reader = reader_in_written_order(path)
    with reader:
        wanted = [connection for connection in reader.connections if topics is None or connection.topic in topics]
        for connection, received, data in reader.messages(wanted) if wanted else ():
            yield Raw(connection.topic, connection.msgtype, received, data, ros1)
