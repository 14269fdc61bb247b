"""How much longer the slowest scans take than the usual one, while mapping."""

import argparse
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np

from gcvo_ros import Config, Localizer
from gcvo_ros.cli.run import open_recording
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sensors.reading import Reading
from gcvo_ros.warmup import warm_up

from .data import data, streamed
from .runs import hardware, table


def step_times(readings: Sequence[Reading]) -> Array:
    """CPU milliseconds of each step. What the node leaves to another thread is not counted."""
    seconds = []
    with ThreadPoolExecutor(1) as executor:
        localizer = Localizer(Config(threads=1), executor=executor)
        for reading in readings:
            start = time.thread_time()
            reading.apply(localizer)
            seconds.append(time.thread_time() - start)
        localizer.close()
    return 1e3 * np.array(seconds)


def _row(name: str, scans: int | None) -> tuple[object, ...]:
    case = data().parent / "cases" / name
    readings = open_recording(case, Config()).readings if case.exists() else streamed(name)
    taken = step_times(list(islice(readings, scans)))
    median, worst = np.percentile(taken, [50, 99])
    return name, len(taken), median, worst, worst / median, taken.max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["sparse-corridor", "nclt", "intel-lab"])
    parser.add_argument("--scans", type=int, help="only the first of each recording")
    arguments = parser.parse_args()
    print(hardware())
    warm_up(Config(), searching=True)
    names = "Recording", "Scans", "Median (ms)", "99 % (ms)", "99 % / median", "Slowest (ms)"
    table("CPU time of a step", names, (_row(name, arguments.scans) for name in arguments.names))


if __name__ == "__main__":
    main()
