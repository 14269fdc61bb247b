"""Beside AMCL and slam_toolbox, wherever they are installed."""

from typing import Any

from ..data import LOGS
from ..incumbents.picture import MAPPED, MAPPERS
from ..scorecard.model import Call, Column, Outcome, Row, Table, fact, share

_AMCL = "data", "rclpy", "ros:nav2_amcl", "ros:nav2_bringup"
_SLAM_TOOLBOX = "data", "rclpy", "ros:slam_toolbox"
_STARTS = 8
_LOCALIZERS = "gcvo_ros", "AMCL"
_ERRORS_AND_COST = (
    Column("median_cm", "Median error (cm)", resolution=1.0, relative=0.3),
    Column("p95_cm", "95th percentile (cm)", resolution=2.0, relative=0.5),
    fact("cpu", "CPU (% of a core)"),
    Column("peak_mb", "Peak memory (MB)", relative=0.3),
)


def measure(function: str, *arguments: Any) -> Outcome:
    """One of `incumbents.measures`, which cannot be imported without ROS."""
    from ..incumbents import measures

    return getattr(measures, function)(*arguments)


def _row(name: str, needs: tuple[str, ...], *arguments: Any, draws: int = 1) -> Row:
    return Row(name, [Call(measure, arguments, (draws, 0, 0))], needs)


TABLES = (
    Table(
        "amcl",
        "Beside AMCL",
        """
        Each program is a process of its own, and gets the same scans and wheel odometry over DDS.
        AMCL has the parameters of `nav2_bringup`, and ours those of `nav2.launch.py`. Both get
        the first pose, and a 5 cm grid that is traced from the log's reference poses, which
        flatters both. The error is that of `map->base_link` at each scan that has a reference pose.
        The wheels of `freiburg-079` at times count reversing as driving forwards, by up to 4 m.

        The whole log is played as fast as the program answers, and no scan is dropped. Scans whose
        stamps run backwards are left out. The minute in the middle is played in real time, at about
        5 scans a second, and gives the CPU time. AMCL's cost is without its map server. Each row is
        run once. [Benchmarks](benchmarks.md#beside-amcl-and-slam_toolbox) has the versions.
        """,
        _ERRORS_AND_COST,
        [
            _row(f"{log}: {name}", _AMCL, "of_localizing", name, log)
            for log in LOGS
            for name in _LOCALIZERS
        ],
    ),
    Table(
        "amcl-no-hint",
        "Beside AMCL: with no initial pose",
        f"""
        The same, from {_STARTS} starts that are evenly spread over each log, after a call of
        `reinitialize_global_localization`. The first fix is the scan from which the pose stays
        within 0.5 m, until the end of two minutes and for at least 10 s. Scans come in real time
        until there is a pose. Nav2 ships AMCL with at most 2,000 particles; with more it is found
        more often. Time and distance are of the starts that were found.
        """,
        [
            share("found", "Found"),
            Column("seconds", "To the first fix (s)", resolution=2.0, relative=0.5),
            Column("metres", "Driven until then (m)", resolution=1.0, relative=0.5),
        ],
        [
            _row(f"{log}: {name}", _AMCL, "of_search", name, log, (), _STARTS, draws=_STARTS)
            for log in LOGS
            for name in _LOCALIZERS
        ],
    ),
    Table(
        "slam_toolbox",
        "Beside slam_toolbox",
        """
        Mapping, played in the same way. slam_toolbox is its asynchronous node with the parameters
        that it ships and a `scan_queue_size` of 10, and ours has those of `slam.launch.py`.
        The error is that of the pose as it
        was published, before any later loop closure, after the best rigid fit of the whole path.
        `corridor-corner` has no reference. The pieces are the connected groups of occupied cells in
        the last grid on `map`. Each row is run once.

        ![The grids of gcvo_ros and slam_toolbox on three logs](figures/grids.png)
        """,
        [*_ERRORS_AND_COST, fact("pieces", "Pieces of wall")],
        [
            _row(f"{log}: {name}", _SLAM_TOOLBOX, "of_mapping", name, log)
            for log in MAPPED
            for name in MAPPERS
        ],
    ),
)
