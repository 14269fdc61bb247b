"""`gcvo run`"""

import logging
import signal
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from threading import Event

from tqdm import tqdm

from ..config import Config
from ..errors import InputError
from ..recordings.bag import Bag, storage_files
from ..recordings.bag_files import rooted
from ..recordings.references import topic_reference
from ..recordings.bag_recording import bag_recording
from ..formats.files import existing, naming
from ..recordings.folders import folder_recording
from ..sensors.problems import Problems
from ..recordings.recording import Recording
from ..formats.trajectory import Trajectory, read_trajectory
from ..localizer import Localizer
from ..warmup import warm_up
from .journal import Journal
from .options import config_of
from .outputs import Job, write_outputs
from .verdict import collected_warnings

_log = logging.getLogger(__name__)


def open_recording(path: Path, config: Config) -> Recording:
    return _recording_of(_opened(path), config)


def _opened(path: Path) -> Bag | Path:
    if storage_files(path := existing(path)):
        return Bag(path)
    if not path.is_dir():
        raise InputError(f"{path}: not a bag (.mcap, .db3, .bag or a folder) or a folder of scans")
    return path


def _recording_of(source: Bag | Path, config: Config) -> Recording:
    if isinstance(source, Bag):
        return bag_recording(source, config)
    return folder_recording(source, config)


def run(arguments: Namespace) -> int:
    with collected_warnings() as warnings:
        config, sources = config_of(arguments), [_opened(path) for path in arguments.inputs]
        bags = [source for source in sources if isinstance(source, Bag)]
        reference = _reference(arguments.reference, bags, config) if arguments.reference else None
        recordings = [_recording_of(source, config) for source in sources]
        for recording in recordings:
            recording.cut(arguments.start, arguments.duration)
        job = Job(", ".join(map(str, arguments.inputs)), recordings, reference, warnings)
        return localize(job, Localizer(config), arguments.out)


def _reference(path: Path, bags: Sequence[Bag], config: Config) -> Trajectory:
    """A topic that is the reference is not taken for the wheels, unless odom_topic names it."""
    if path.expanduser().exists() or not bags:
        return read_trajectory(path)
    reference = topic_reference(bags, topic := rooted(str(path)))
    for bag in bags if topic != rooted(config.odom_topic) else ():
        bag.hide(topic)
    return reference


def localize(job: Job, localizer: Localizer, out: Path) -> int:
    """Run through the recordings in turn and write the results, also of a run that is cut short."""
    with naming(out):
        out.mkdir(parents=True, exist_ok=True)
    warm_up(localizer.config, searching=bool(localizer.tiles.tiles))
    journal, problems, recordings = Journal(), Problems(), job.recordings
    numbered = ((k, reading) for k, each in enumerate(recordings) for reading in each.readings)
    readings = tqdm(numbered, total=sum(r.count for r in recordings), unit="scan", disable=None)
    doubts = ["the run was cut short"]
    with _deferred_interrupts() as interrupted:
        try:
            for number, reading in readings:
                if journal.entries and number != journal.entries[-1].recording:
                    localizer.next_recording()
                start = time.perf_counter()
                result = reading.apply(localizer)
                journal.add(reading, result, time.perf_counter() - start, number)
                if result.state == "lost" or "no usable points" in result.reason:
                    where = f"scan {len(journal.entries)} is {result.state}"
                    problems.report(result.state, f"{where}: {result.reason}")
                if interrupted.is_set():
                    _log.warning("interrupted; keeping the results so far")
                    break
            else:
                doubts = _warn_of_lacks(journal, len(recordings)) if journal.entries else []
        finally:
            if journal.entries:
                write_outputs(out, job, journal, localizer, doubts)
    if not journal.entries:
        cut = not all(recording.count for recording in recordings)
        lack = "lies within --start and --duration" if cut else "can be used"
        raise InputError(f"{job.title}: none of its scans {lack}")
    if interrupted.is_set():
        return 128 + signal.SIGINT
    return 0 if journal.states["tracking"] else 1


def _warn_of_lacks(journal: Journal, count: int) -> list[str]:
    """At the end of `count` inputs. Returns those that the scans' states do not show."""
    if not journal.states["tracking"]:
        _log.warning("never localized: %s", journal.entries[-1].reason)
    numbers = sorted(set(range(count)) - {entry.recording for entry in journal.entries})
    texts = [f"none of the scans of input {number + 1} can be used" for number in numbers]
    for text in texts:
        _log.warning("%s", text)
    return texts


@contextmanager
def _deferred_interrupts() -> Iterator[Event]:
    interrupted = Event()
    numbers = signal.SIGINT, signal.SIGTERM
    before = [signal.signal(number, lambda *_: interrupted.set()) for number in numbers]
    try:
        yield interrupted
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
