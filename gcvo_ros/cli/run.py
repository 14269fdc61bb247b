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
from .outputs import write_outputs

_log = logging.getLogger(__name__)


def open_recording(path: Path, config: Config) -> Recording:
    if storage_files(path := existing(path)):
        return bag_recording(Bag(path), config)
    if not path.is_dir():
        raise InputError(f"{path}: not a bag (.mcap, .db3, .bag or a folder) or a folder of scans")
    return folder_recording(path, config)


def run(arguments: Namespace) -> int:
    config = config_of(arguments)
    reference = read_trajectory(arguments.reference) if arguments.reference else None
    recordings = [open_recording(path, config) for path in arguments.inputs]
    title = ", ".join(map(str, arguments.inputs))
    return localize(recordings, Localizer(config), arguments.out, title, reference)


def localize(
    recordings: Sequence[Recording], localizer: Localizer, out: Path, title: str,
    reference: Trajectory | None,
) -> int:  # fmt: skip
    """Run through the recordings in turn and write the results, also of a run that is cut short."""
    with naming(out):
        out.mkdir(parents=True, exist_ok=True)
    warm_up(localizer.config, searching=False)
    journal, problems = Journal(), Problems()
    numbered = ((k, reading) for k, each in enumerate(recordings) for reading in each.readings)
    readings = tqdm(numbered, total=sum(r.count for r in recordings), unit="scan", disable=None)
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
        finally:
            if journal.entries:
                write_outputs(out, title, journal, recordings, localizer, reference)
    if not journal.entries:
        raise InputError(f"{title}: none of its scans can be used")
    if interrupted.is_set():
        return 128 + signal.SIGINT
    if not journal.states["tracking"]:
        _log.warning("never localized: %s", journal.entries[-1].reason)
    for number in set(range(len(recordings))) - {entry.recording for entry in journal.entries}:
        _log.warning("none of the scans of input %d can be used", number + 1)
    return 0 if journal.states["tracking"] else 1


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
