"""Error, cost, the first fix and the grid of one program on one log."""

import math
import time
from functools import cache
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from scipy import ndimage

from gcvo_ros.formats.nav2 import Grid, write_nav2
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.registration.icp import absolute_orientation
from gcvo_ros.ros.subscriptions import LATCHED

from ..grids import traced
from ..runs import cpu_seconds, megabytes
from ..scorecard.model import Outcome
from .logs import Log, opened
from .picture import grid_file
from .player import Player
from .programs import Program, started

_TIMED = 60.0  # s in the middle of a log, which are played in real time
_STRETCH = 120.0  # s that a program has to find itself
_FOUND = 0.5  # m
_STAYING = 10.0  # s at the end of a stretch for which it must have been that close
_LAST_GRID = 20.0  # s, in which each program sends its whole grid again

Changes = tuple[tuple[str, Any], ...]  # of the shipped parameters
_traced = cache(traced)


def of_localizing(name: str, log_name: str, _: int) -> Outcome:
    log = opened(log_name)
    log = log.only(np.arange(log.known[0], len(log.scans)))
    with started(name, _traced(log_name)) as program:
        player = Player(program, log)
        program.set_pose(log.truth[0])
        figures = _cost(program, player, log)
        places = player.poses()[log.known, :3, 3]
    return figures | _errors(places, log.truth[log.known, :3, 3])


def of_mapping(name: str, log_name: str, _: int) -> Outcome:
    log = opened(log_name)
    with started(name, None) as program:
        player = Player(program, log)
        program.node.create_subscription(OccupancyGrid, "map", lambda _: None, LATCHED, raw=True)
        figures = _cost(program, player, log)
        latest = program.listen(OccupancyGrid, "map", LATCHED)
        program.pause(_LAST_GRID)
        places, grid = player.poses()[log.known, :3, 3], _grid_of(latest[-1])
    write_nav2(grid_file(name, log_name), grid)
    figures["pieces"] = ndimage.label(grid.occupied, np.ones((3, 3)))[1]
    if not len(places):
        return figures
    truth, posed = log.truth[log.known, :3, 3], np.isfinite(places[:, 0])
    T = absolute_orientation(places[posed], truth[posed])
    return figures | _errors(places @ T[:3, :3].T + T[:3, 3], truth)


def of_search(name: str, log_name: str, changes: Changes, starts: int, draw: int) -> Outcome:
    """From one of `starts` places, which are evenly spread over the log."""
    log = opened(log_name).filled()
    seconds = log.seconds
    start = np.linspace(seconds[0], seconds[-1] - _STRETCH, starts)[draw]
    log = log.only(np.flatnonzero((seconds >= start) & (seconds <= start + _STRETCH)))
    with started(name, _traced(log_name), **dict(changes)) as program:
        player = Player(program, log)
        program.search()
        player.until_it_answers()
        player.as_fast_as_answered(len(log.scans))
        close = np.linalg.norm((player.poses() - log.truth)[:, :3, 3], axis=1) < _FOUND
    if not close[log.seconds > log.seconds[-1] - _STAYING].all():
        return {"found": False}
    first = 0 if close.all() else np.flatnonzero(~close)[-1] + 1
    steps = np.linalg.norm(np.diff(log.T_odom_base[: first + 1, :3, 3], axis=0), axis=1)
    return {"found": True, "seconds": log.seconds[first], "metres": steps.sum()}


def _cost(program: Program, player: Player, log: Log) -> Outcome:
    """Plays the whole log. Only real time gives a program's timers their true share of the CPU."""
    middle, process = log.seconds[-1] / 2, program.process.pid
    first, last = log.seconds.searchsorted([middle - _TIMED / 2, middle + _TIMED / 2])
    player.until_it_answers()
    player.as_fast_as_answered(first)
    busy, start = cpu_seconds(process), time.monotonic()
    player.in_real_time(range(player.sent, last))
    share = (cpu_seconds(process) - busy) / (time.monotonic() - start)
    player.as_fast_as_answered(len(log.scans))
    return {"cpu": 100 * share, "peak_mb": megabytes("VmHWM", process)}


def _errors(places: Array, truth: Array) -> Outcome:
    """A scan that has no pose counts as infinitely far off."""
    off = 100 * np.nan_to_num(np.linalg.norm(places - truth, axis=1), nan=math.inf)
    return {"median_cm": np.median(off), "p95_cm": np.percentile(off, 95, method="higher")}


def _grid_of(message: OccupancyGrid) -> Grid:
    info = message.info
    values = np.array(message.data, np.int8).reshape(info.height, info.width)
    return Grid(values, np.array([info.origin.position.x, info.origin.position.y]), info.resolution)
