"""Time and memory. Times are judged only as ratios within one run."""

from .. import free_space, mapping, maps, peers, timings
from ..scorecard.model import HIGHER, Call, Column, Row, Table, fact, percent, real, simulated
from ..timings import RELEASE, NodeCase

_ONCE = (1, 0, 0)
_JITTER = 0.3  # of a ratio of two times, on an idle virtual machine
_PEERS = tuple(peer.package for peer in peers.PEERS.values())
_FEWER = ", given the points we read"
_CONTENDERS = (
    peers.OURS,
    "KISS-ICP",
    f"KISS-ICP{_FEWER}",
    "GenZ-ICP",
    f"GenZ-ICP{_FEWER}",
    "small_gicp 0.5 m",
    f"small_gicp 0.5 m{_FEWER}",
    "small_gicp 0.25 m",
)
_NODE = (
    NodeCase(1, 360),
    NodeCase(),
    NodeCase(imu=True),
    NodeCase(imu=True, listener=True),
    NodeCase(imu=True, mapping=True),
    NodeCase(128, 2048, 20),
)
_OVER_RELEASE = Column("ratio", f"Over {RELEASE}", relative=_JITTER)
_PEAK = Column("peak_mb", "Peak memory (MB)", relative=0.15)
_COMMIT, _ROS = f"commit:{RELEASE}", "tf2_msgs"


def _once(
    name: str, function: object, *arguments: object, needs: tuple[str, ...] = (), part: str = ""
) -> Row:
    return Row(name, [Call(function, arguments, _ONCE)], needs, part)


def _beside(name: str, one_core: bool, labels: tuple[str, ...], *packages: str) -> list[Row]:
    where, needs = f"{name}, one core" if one_core else name, ("data", *packages)
    return [
        _once(f"{where}: {label}", timings.of_peers, name, one_core, needs=needs, part=label)
        for label in labels
    ]


TABLES = (
    Table(
        "peers",
        "Beside the peers",
        """
        No method gets wheel odometry, and only `kitti-00-imu` has an IMU. A time is the median over
        the scans, of all stages from the array of points to the updated map. The peers use every
        core, and we use one, since the scans come with no pause. small_gicp is scan-to-map VGICP,
        downsampled to the given size; the others have their defaults.

        Of a scan with over 34,000 returns **we read only every n-th.** In some rows the peers are
        given that many too, and choosing those is not in their time. With coarse voxels a peer can
        be the faster. The reference of `kitti-raw-0013` cannot rank the methods. The scans of
        `kitti-00-imu` are 2 m apart, so most change the map.
        """,
        [
            fact("points", "Points read"),
            fact("aligned_cm", "Aligned (cm)"),
            fact("ms", "Time (ms)"),
            Column("over_ours", "Over ours", HIGHER, relative=_JITTER),
        ],
        [
            *_beside("kitti-00", False, _CONTENDERS, *_PEERS),
            *_beside("kitti-00", True, _CONTENDERS, *_PEERS),
            *_beside("kitti-00-imu", False, (peers.OURS, "RKO-LIO"), "rko_lio"),
            *(
                _once(
                    f"kitti-raw-0013: {label}",
                    timings.of_coarse_peers,
                    "kitti-raw-0013",
                    needs=("data", *_PEERS),
                    part=label,
                )
                for label in (peers.OURS, "KISS-ICP 6.0 m", "small_gicp 2.0 m")
            ),
        ],
        alone=True,
    ),
    Table(
        "peers-simulated",
        "Beside the peers, simulated",
        """
        The aligned error over 50 scans, in cm, with no wheels. No moving LiDAR gives scans without
        distortion.
        """,
        [
            Column(peers.OURS, peers.OURS, resolution=0.1, relative=0.3),
            *(fact(n, n) for n in peers.PEERS),
        ],
        [
            simulated(
                scene + ", no distortion" * (not distorted),
                timings.of_peers_in,
                scene,
                distorted,
                draws=2,
            )._replace(needs=_PEERS)
            for scene, distorted in peers.SCENES
        ],
    ),
    Table(
        "steps",
        "The time of a step",
        f"""
        The median CPU time on one thread, over the first 1,000 scans, beside that of a step of
        commit {RELEASE}. The pose is returned before the [upkeep](architecture.md#upkeep) of the
        map, which that commit's waits for. Searches and loop closures run on another thread, as in
        the node. Each scan has its least time of three rounds. `sparse-corridor` is simulated. The
        slowest scans are those that fit worse than usual, and are registered again from other
        guesses.
        """,
        [
            fact("pose_ms", "To the pose (ms)"),
            Column("pose_ratio", f"Over {RELEASE}", relative=_JITTER),
            Column("tail", "99 % over the median", relative=0.5),
            fact("ms", "With the upkeep (ms)"),
            _OVER_RELEASE,
        ],
        [
            _once(
                name + ", on a map" * mapped,
                timings.of_steps,
                name,
                mapped,
                needs=("data", _COMMIT),
            )
            for name, mapped in (
                ("kitti-00", False),
                ("kitti-00", True),
                ("kitti-00-imu", False),
                ("intel-lab", False),
                ("intel-lab", True),
                ("nclt", False),
                ("sparse-corridor", False),
            )
        ],
        alone=True,
    ),
    Table(
        "loads",
        "Other loads",
        """
        The median step on `kitti-00`, over that without the load.
        """,
        [Column("ratio", "Over the usual", relative=0.5)],
        [
            real(name, timings.of_loads, draws=_ONCE, part=name)
            for name in ("another process spins", "ten times the points", "ten times the map")
        ],
        alone=True,
    ),
    Table(
        "waits",
        "The start and the search",
        """
        A start is from a new process until all kernels are ready. A search is of simulated towns,
        on all cores. The first reduces the map to an index, which later ones reuse while the map is
        unchanged.
        """,
        [fact("seconds", "Time (s)"), fact("again", "Again (s)"), _OVER_RELEASE],
        [
            _once("a start that compiles", timings.of_start, True, needs=(_COMMIT,)),
            _once("a later start", timings.of_start, False, needs=(_COMMIT,)),
            *(
                _once(f"a search of {side} m square", timings.of_search, side, needs=(_COMMIT,))
                for side in (400, 2000)
            ),
        ],
        alone=True,
    ),
    Table(
        "large-maps",
        "Large maps",
        """
        Copies of the simulated town. The step's time is over that on a single town.
        """,
        [
            fact("ready_s", "First pose (s)"),
            _PEAK,
            Column("ratio", "Step", relative=0.5),
            Column("rms_cm", "RMS (cm)", resolution=0.2),
        ],
        [
            _once("30 million points, one PCD", maps.of_large_map, 30, False),
            _once("100 million points, tiles", maps.of_large_map, 100, True),
        ],
        alone=True,
    ),
    Table(
        "live-grid",
        "The live grid",
        """
        The CPU time to draw `~/occupancy` once for each second of a recording that is being mapped,
        short of sending it. The worst follows a loop closure, which moves every beam. The eight is
        simulated, and 3 km long.
        """,
        [
            fact("site_m", "Site (m)"),
            fact("cells", "Cells, at most (millions)"),
            fact("second", "Median in the second quarter (ms)"),
            fact("last", "In the last (ms)"),
            fact("worst", "Worst (ms)"),
        ],
        [
            real(name, free_space.of_live_grid, name, draws=_ONCE)
            for name in ("mit-killian", "nclt", "eight")
        ],
    ),
    Table(
        "node",
        "Through the node",
        """
        Another process publishes simulated scans reliably, with odometry and TF at 50 Hz and the
        IMU at 200 Hz. The listener is on `~/odometry`. The offline step is that of the same scans
        with no ROS. Latency is from publishing a scan to receiving its correction, and the echo is
        a node that only returns the stamp.
        """,
        [
            percent("answered", "Answered"),
            fact("cpu_ms", "CPU for a scan (ms)"),
            Column("ratio", "Over the offline step", relative=0.5),
            Column("over_release", f"Over {RELEASE}", relative=_JITTER),
            fact("latency_ms", "Latency (ms)"),
            fact("echo_ms", "Echo (ms)"),
            Column("steps", "Beyond the echo (steps)", resolution=1.5),
            _PEAK,
        ],
        [_once(case.name, timings.of_node, case, needs=(_ROS, _COMMIT)) for case in _NODE],
        alone=True,
    ),
    Table(
        "10-km",
        "Ten kilometres",
        """
        A simulated figure of eight, mapped with 16 beams. The memory is that before any save.
        """,
        [
            percent("tracking", "`tracking`"),
            fact("closures", "Closures"),
            Column("slowest", "Slowest km over the first", relative=0.5),
            _PEAK,
        ],
        [_once("figure of eight", mapping.of_long_drive, 10)],
        alone=True,
        apart=True,
    ),
    Table(
        "soak",
        "Two hours",
        """
        The node maps laps of the simulated town with an IMU, 32 x 512 points at 10 Hz, as fast as
        it answers. The memory is the median over the last five minutes. In the first hour the
        history of poses fills too.
        """,
        [
            percent("answered", "Answered"),
            Column("worst_cm", "Worst in the last 15 minutes (cm)", resolution=3, relative=0.5),
            fact("closures", "Closures"),
            Column("memory_mb", "Memory (MB)", relative=0.15),
        ],
        [
            _once(f"minute {k}", timings.of_soak, 2.0, needs=(_ROS,), part=f"minute {k}")
            for k in (15, 60, 120)
        ],
        alone=True,
        apart=True,
    ),
)
