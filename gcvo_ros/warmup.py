"""Compile or load every kernel now, so that no real scan has to wait for one."""

import json
import logging
import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from .config import Config
from .geometry.compiled import cores, run_jobs
from .geometry.kernel_cache import cache_folder
from .rehearsals import PARTS, REGISTRATION, SEARCH, drive, rehearse

Job = tuple[str, dict[str, object]]  # a part, and the settings that choose its kernels
_CHOICES = "method", "kernel", "normalize", "rejection"
_MEMORY = 2**30  # bytes of the machine's for each process that compiles; it takes about half
_log = logging.getLogger(__name__)


def jobs_for(config: Config, searching: bool) -> list[Job]:
    chosen = {name: getattr(config, name) for name in _CHOICES}
    return [(part, chosen) for part in PARTS if searching or part != SEARCH]


def warm_up(config: Config, searching: bool) -> None:
    """Without `searching`, the kernels of the search are left until one is needed."""
    jobs = jobs_for(config, searching)
    if missing := [job for job in jobs if not _marker(job).exists()]:
        _log.info("the first start compiles for a while; `gcvo compile` does that beforehand")
        compile_parts(missing, lambda part: _log.info("compiled %s", part))
    for job in jobs:
        rehearse(*job)
        with suppress(OSError):
            _marker(job).touch()
    drive(searching)


def compile_parts(jobs: Sequence[Job], done: Callable[[str], object]) -> None:
    """Into the cache, on all cores. Whatever a process fails at is compiled when it is needed."""
    waiting, memory = deque(jobs), os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    paths = {"NUMBA_CACHE_DIR": str(cache_folder().parents[1]), "PYTHONPATH": ":".join(sys.path)}

    def serve() -> None:
        command, pipe = [sys.executable, "-m", rehearse.__module__], subprocess.PIPE
        with (
            suppress(OSError, IndexError),
            subprocess.Popen(
                command, 0, stdin=pipe, stdout=pipe, env=os.environ | paths
            ) as process,
        ):
            assert process.stdin and process.stdout
            while process.stdin.write(f"{json.dumps(job := waiting.popleft())}\n".encode()):
                if not process.stdout.readline():
                    return
                _marker(job).touch()
                done(job[0])

    try:
        run_jobs([serve] * min(cores(), len(jobs), max(memory // _MEMORY, 1)), threads=0)
    finally:
        waiting.clear()  # after Ctrl-C, each process ends with its part


def _marker(job: Job) -> Path:
    """It exists once that has been compiled."""
    part, settings = job
    chosen = settings.values() if part == REGISTRATION else ()
    return cache_folder() / "-".join(map(str, (part, *chosen)))
