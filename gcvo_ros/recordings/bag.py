"""A bag of any kind, as decoded messages. Its metadata.yaml is not needed."""

import logging
import shutil
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import zstandard
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ..errors import InputError
from ..formats.files import by_number, naming
from ..sensors.livox import custom_message
from .bag_files import MAX_RECORD, STORAGES, Topic

_ZSTD = b"\x28\xb5\x2f\xfd"
_PACKAGES = {"Odometry": "nav_msgs", "TFMessage": "tf2_msgs"} | dict.fromkeys(
    ("PoseStamped", "PoseWithCovarianceStamped", "TransformStamped"), "geometry_msgs"
)
_log = logging.getLogger(__name__)


def storage_files(path: Path) -> list[Path]:
    """Those of a bag; none if `path` is something else."""
    path = path.parent if path.name == "metadata.yaml" else path
    files = sorted(path.iterdir(), key=by_number) if path.is_dir() else [path]
    found = [file for file in files if _suffix(file) in STORAGES and file.is_file()]
    return [file for file in found if file.suffix != ".zstd" or file.with_suffix("") not in found]


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".zstd").removesuffix(".active")).suffix


@cache
def _types(ros1: bool) -> Any:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if ros1:
        definition = "geometry_msgs/TransformStamped[] transforms"
        store.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))
    return store


class Bag:
    def __init__(self, path: Path) -> None:
        self.path, self._scratch = path, list[tempfile.TemporaryDirectory[str]]()
        self._files = [STORAGES[_suffix(f)](self._unpacked(f), f) for f in storage_files(path)]
        self.counts = sum((file.counts for file in self._files), Counter[Topic]())
        self._unreadable: set[str] = set()
        if not self.counts:
            raise InputError(f"{path}: this bag has no message that can be read")

    def named(self, *kinds: str) -> list[str]:
        return sorted({topic.name for topic in self.counts if topic.kind in kinds})

    def hide(self, name: str) -> None:
        """No sensor is then looked for on that topic."""
        self.counts = Counter({t: count for t, count in self.counts.items() if t.name != name})

    def messages(self, topics: Collection[str]) -> Iterator[tuple[Topic, Any]]:
        """In the order they were recorded."""
        for file in self._files if topics else ():
            for topic, data in file.messages(topics):
                try:
                    yield topic, _decoded(topic, data)
                except Exception:  # rosbags has no one error for bytes that are not a message
                    if topic.name not in self._unreadable:
                        self._unreadable.add(topic.name)
                        _log.warning("%s: skipping damaged messages on %s", self.path, topic.name)

    def _unpacked(self, file: Path) -> Path:
        if file.suffix != ".zstd":
            return file
        self._scratch.append(tempfile.TemporaryDirectory(prefix="gcvo-bag-"))
        plain = Path(self._scratch[-1].name, file.stem)
        with naming(file), file.open("rb") as packed, plain.open("wb") as out:
            stream = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
            with suppress(zstandard.ZstdError):  # cut off: the storage reader will say so
                shutil.copyfileobj(stream, out)
        return plain


def _decoded(topic: Topic, data: bytes) -> Any:
    if data[:4] == _ZSTD and not topic.ros1:
        data = zstandard.decompress(data, MAX_RECORD)
    if topic.kind == "CustomMsg":
        return custom_message(data, topic.ros1)
    store = _types(topic.ros1)
    kind = f"{_PACKAGES.get(topic.kind, 'sensor_msgs')}/msg/{topic.kind}"
    return store.deserialize_ros1(data, kind) if topic.ros1 else store.deserialize_cdr(data, kind)
