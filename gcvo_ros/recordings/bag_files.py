"""One storage file of a bag, as raw messages. A file that was cut off gives what it has."""

import bz2
import logging
import sqlite3
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import IO, Any, NamedTuple

import lz4.frame
from mcap.reader import NonSeekingReader, SeekingReader
from rosbags import rosbag1

from ..errors import InputError

MAX_RECORD = 1 << 30  # bytes
_PACKAGES = "sensor_msgs/", "nav_msgs/", "geometry_msgs/", "tf2_msgs/", "tf/", "livox"
_log = logging.getLogger(__name__)


class Topic(NamedTuple):
    name: str
    kind: str  # such as PointCloud2
    ros1: bool


Raw = tuple[Topic, bytes]


def rooted(name: str) -> str:
    return "/" + name.lstrip("/")


def _topic(name: str, kind: str, ros1: bool) -> Topic:
    standard = kind.startswith(_PACKAGES)
    short = kind.rpartition("/")[2].replace("tfMessage", "TFMessage")
    return Topic(rooted(name), short if standard else kind, ros1)


class BagFile(ABC):
    """`counts` has the number of messages on each topic. `name` is what the user calls the file."""

    def __init__(self, path: Path, name: Path) -> None:
        self.path, self.name, self.whole = path, name, True
        try:
            self.counts = self._index()
        except Exception:  # each library has its own errors for a file with no index
            self._damaged()
            self.counts = Counter(topic for topic, _ in self.messages(None))

    def messages(self, topics: Collection[str] | None) -> Iterator[Raw]:
        try:
            for raw in self._indexed(topics) if self.whole and topics else self._sequential():
                if topics is None or raw[0].name in topics:
                    yield raw
        except Exception:
            self._damaged()

    def _damaged(self) -> None:
        if self.whole:
            _log.warning("%s is cut off or damaged; using what is there", self.name)
        self.whole = False

    @abstractmethod
    def _index(self) -> Counter[Topic]: ...

    @abstractmethod
    def _indexed(self, topics: Collection[str]) -> Iterator[Raw]: ...

    @abstractmethod
    def _sequential(self) -> Iterator[Raw]: ...


class Mcap(BagFile):
    def _index(self) -> Counter[Topic]:
        with self.path.open("rb") as file:
            summary = SeekingReader(file, record_size_limit=MAX_RECORD).get_summary()
        self._names: set[str] = set()
        if not (summary and summary.statistics and summary.chunk_indexes and _is_whole(summary)):
            return Counter(topic for topic, _ in self._sequential())
        counts, numbers = Counter[Topic](), summary.statistics.channel_message_counts
        for key, channel in summary.channels.items():
            self._names.add(channel.topic)
            counts[self._of(summary.schemas.get(channel.schema_id), channel)] += numbers.get(key, 0)
        return counts

    def _indexed(self, topics: Collection[str]) -> Iterator[Raw]:
        names = [name for name in self._names if rooted(name) in topics]
        return self._read(names if self._names else None)

    def _sequential(self) -> Iterator[Raw]:
        return self._read(None)

    def _read(self, names: list[str] | None) -> Iterator[Raw]:
        with self.path.open("rb") as file:
            kind = NonSeekingReader if names is None else SeekingReader
            reader = kind(file, record_size_limit=MAX_RECORD)
            for schema, channel, message in reader.iter_messages(names, log_time_order=bool(names)):
                yield self._of(schema, channel), message.data

    @staticmethod
    def _of(schema: Any, channel: Any) -> Topic:
        kind = schema.name if schema else ""
        return _topic(channel.topic, kind, channel.message_encoding == "ros1")


def _is_whole(summary: Any) -> bool:
    """One that was written for speed may not repeat the channels or the schemas."""
    has_channels = summary.statistics.channel_message_counts.keys() <= summary.channels.keys()
    schemas = {channel.schema_id for channel in summary.channels.values()} - {0}
    return bool(summary.channels and has_channels and schemas <= summary.schemas.keys())


class Sqlite(BagFile):
    def _index(self) -> Counter[Topic]:
        with closing(self._connect()) as base:
            topics = self._topics(base)
            counts = base.execute("SELECT topic_id, count(*) FROM messages GROUP BY topic_id")
            return Counter({topics[number]: count for number, count in counts})

    def _indexed(self, topics: Collection[str]) -> Iterator[Raw]:
        with closing(self._connect()) as base:
            wanted = {k: topic for k, topic in self._topics(base).items() if topic.name in topics}
            where = f"topic_id IN ({','.join('?' * len(wanted))})"
            order = f"SELECT id, topic_id FROM messages WHERE {where} ORDER BY timestamp, id"
            for row, number in base.execute(order, [*wanted]):  # sorts no clouds
                (data,) = base.execute("SELECT data FROM messages WHERE id = ?", [row]).fetchone()
                yield wanted[number], data

    def _sequential(self) -> Iterator[Raw]:
        with closing(self._connect()) as base:
            base.execute("PRAGMA writable_schema = ON")  # opens a file that is shorter than it says
            topics = self._topics(base)
            for number, data in base.execute("SELECT topic_id, data FROM messages ORDER BY id"):
                yield topics[number], data

    def _connect(self) -> sqlite3.Connection:
        journal = self.path.with_name(self.path.name + "-wal").exists()  # a power loss leaves one
        address = f"{self.path.resolve().as_uri()}?mode=ro&immutable={int(not journal)}"
        return sqlite3.connect(address, uri=True)

    @staticmethod
    def _topics(base: sqlite3.Connection) -> dict[int, Topic]:
        rows = base.execute("SELECT id, name, type FROM topics")
        return {number: _topic(name, kind, False) for number, name, kind in rows}


class Ros1(BagFile):
    def _index(self) -> Counter[Topic]:
        counts = Counter[Topic]()
        with rosbag1.Reader(self.path) as bag:
            for connection in bag.connections:
                counts[_topic(connection.topic, connection.msgtype, True)] += connection.msgcount
        return counts

    def _indexed(self, topics: Collection[str]) -> Iterator[Raw]:
        with rosbag1.Reader(self.path) as bag:
            wanted = [c for c in bag.connections if rooted(c.topic) in topics]
            for connection, _, data in bag.messages(wanted) if wanted else ():
                yield _topic(connection.topic, connection.msgtype, True), data

    def _sequential(self) -> Iterator[Raw]:
        """rosbags refuses a bag that has no index."""
        with self.path.open("rb") as file:
            file.readline(20)
            yield from self._records(file, {})

    def _records(self, file: IO[bytes], topics: dict[bytes, Topic]) -> Iterator[Raw]:
        while header := _fields(_block(file)):
            data = _block(file)
            if header[b"op"] == b"\5":  # a chunk
                if header[b"compression"] == b"bz2":
                    data = bz2.BZ2Decompressor().decompress(data, MAX_RECORD)
                elif header[b"compression"] == b"lz4":
                    data = lz4.frame.LZ4FrameDecompressor().decompress(data)
                yield from self._records(BytesIO(data), topics)
            elif header[b"op"] == b"\7":  # a connection
                kind = _fields(data)[b"type"].decode()
                topics[header[b"conn"]] = _topic(header[b"topic"].decode(), kind, True)
            elif header[b"op"] == b"\2":  # a message
                yield topics[header[b"conn"]], data


def _block(file: IO[bytes]) -> bytes:
    """A length and as many bytes, or as many as are left."""
    length = int.from_bytes(file.read(4), "little")
    if length > MAX_RECORD:
        raise InputError("a record is too long")
    return file.read(length)


def _fields(header: bytes) -> dict[bytes, bytes]:
    stream = BytesIO(header)
    parts = (field.partition(b"=") for field in iter(lambda: _block(stream), b""))
    return {name: value for name, _, value in parts}


STORAGES: dict[str, type[BagFile]] = {".mcap": Mcap, ".db3": Sqlite, ".bag": Ros1}
