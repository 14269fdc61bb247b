"""Run jobs on all cores, or each alone. Every outcome is kept at once, for a run that resumes."""

import hashlib
import json
import logging
import multiprocessing
import os
import signal
import time
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path

from tqdm import tqdm

from gcvo_ros import Config
from gcvo_ros.formats.files import write_text
from gcvo_ros.geometry.compiled import cores
from gcvo_ros.warmup import warm_up

from ..runs import ROOT
from .model import Job, Outcome

ERROR, SECONDS = "traceback", "cpu_seconds"  # keys that the runner adds to an outcome


def source_digest() -> str:
    files = sorted(
        file for part in ("gcvo_ros", "benchmarks") for file in ROOT.glob(f"{part}/**/*.py")
    )
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def outcomes_of(shared: Sequence[Job], alone: Sequence[Job], folder: Path) -> dict[Job, Outcome]:
    """`folder` holds those that this very code has measured already."""
    files = {job: folder / f"{_digest(job)}.json" for job in (*shared, *alone)}
    found = {job: json.loads(file.read_text()) for job, file in files.items() if file.exists()}
    if len(found) < len(files):
        warm_up(Config(), searching=True)
    with tqdm(total=len(files), initial=len(found), unit="run", mininterval=2) as progress:
        for jobs, is_alone in ((shared, False), (alone, True)):
            for job, outcome in _run([job for job in jobs if job not in found], is_alone):
                if ERROR not in outcome:
                    write_text(files[job], json.dumps(outcome))
                found[job] = outcome
                progress.update()
    return found


def _digest(job: Job) -> str:
    return hashlib.sha256(str(job).encode()).hexdigest()[:20]


def _run(jobs: list[Job], alone: bool) -> Iterator[tuple[Job, Outcome]]:
    if jobs:
        workers, turns = (1, 1) if alone else (cores(), None)
        with multiprocessing.get_context("spawn").Pool(workers, _begin, (), turns) as pool:
            yield from pool.imap_unordered(_measure, jobs)


def _begin() -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # the parent ends its workers
    os.environ["TQDM_DISABLE"] = "1"
    logging.getLogger("gcvo_ros").addHandler(logging.NullHandler())


def _measure(job: Job) -> tuple[Job, Outcome]:
    start = time.process_time()
    try:
        outcome = json.loads(json.dumps(job.function(*job.arguments, job.draw), default=float))
    except Exception:
        outcome = {ERROR: traceback.format_exc()}
    return job, outcome | {SECONDS: time.process_time() - start}
