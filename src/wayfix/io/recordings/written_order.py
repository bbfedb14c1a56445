"""Reading a bag in the order in which it was written. Its own readers sort by time, which a clock step garbles."""

from collections.abc import Collection, Generator, Mapping
from pathlib import Path
from typing import Any, ClassVar

from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection
from rosbags.rosbag2.reader import DirectoryReader
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

Messages = Generator[tuple[Connection, int, bytes], None, None]


def reader_in_written_order(path: Path) -> Any:
    """Return a reader of rosbags for a .bag or .db3 file, or for a rosbag2 folder."""
    return _Ros1Reader(path) if path.suffix.lower() == ".bag" else _Ros2Reader(path)


class _Ros1Reader(rosbag1.Reader):
    def messages(
        self, connections: Collection[Connection] = (), start: int | None = None, stop: int | None = None
    ) -> Messages:
        """The base class merges each connection's index by time. Given one long index, it has nothing to merge."""
        first, *others = connections
        entries = [entry for connection in connections for entry in self.indexes[connection.id]]
        self.indexes[first.id] = sorted(entries, key=lambda entry: (entry.chunk_pos, entry.offset))
        for other in others:
            self.indexes[other.id] = []
        return super().messages(connections, start, stop)


class _Sqlite(Sqlite3Reader):
    def messages(
        self, connections: Collection[Connection], start: int | None = None, stop: int | None = None
    ) -> Messages:
        assert self.dbconn
        by_id = {connection.id: connection for connection in connections}
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({','.join('?' * len(by_id))})"
        rows: Any = self.dbconn.execute(f"{query} ORDER BY rowid", list(by_id))
        for topic_id, received, data in rows:
            yield by_id[topic_id], received, data


class _Mcap(McapReader):
    def messages(
        self, connections: Collection[Connection], start: int | None = None, stop: int | None = None
    ) -> Messages:
        return self.messages_scan(connections, start, stop)


class _Folder(DirectoryReader):
    STORAGE_PLUGINS: ClassVar[Mapping[str, Any]] = {"mcap": _Mcap, "sqlite3": _Sqlite}  # type: ignore[misc]


class _Ros2Reader(rosbag2.Reader):
    STORAGE_PLUGINS: ClassVar[Mapping[str, Any]] = {"dir": _Folder, ".db3": _Sqlite}  # type: ignore[misc]
