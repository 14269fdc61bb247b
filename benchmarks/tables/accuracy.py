"""How precise it is, and how honest its covariance: on maps, while mapping, and in the search."""

from .. import accuracy, free_space, mapping, maps, search
from ..data import DRIVES, LOGS
from ..scorecard.model import (
    HIGHER,
    LOWER,
    Call,
    Column,
    Row,
    Table,
    fact,
    percent,
    real,
    share,
    simulated,
)
from ..sensors import ORDERS

_TRACKING = percent("tracking", "`tracking`")
_RMS = Column("rms_cm", "RMS (cm)", resolution=0.1)
_WORST = Column("worst_cm", "Worst (cm)", resolution=0.5, relative=0.3)
_ALIGNED = Column("aligned_cm", "Aligned (cm)", resolution=0.1, relative=0.15)
_COVERED = percent("covered", "In the 95 % ellipsoid", resolution=5.0)
_CAUTION, _CLOSURES = fact("caution", "Sigma / error"), fact("closures", "Closures")
_QUICK, _TWICE = (3, 1, 0), (2, 0, 0)
_EIGHT = 1500.0  # m


def _mapped(name: str, *without: str, draws: tuple[int, int, int] = (3, 0, 0)) -> Row:
    label = f"{name}, no {' or '.join(without)}" if without else name
    return real(label, mapping.of_recording, name, without, draws=draws)


def _scene(name: str, surveyed: bool) -> Row:
    return simulated(
        f"{name}, {'on a map' if surveyed else 'mapping'}", accuracy.of_scene, name, surveyed
    )


def _starts(label: str, function: object, *arguments: object, draws: int = 20) -> Row:
    return Row(label, [Call(function, arguments, (draws, 0, 0), fresh=True)], ("data",))


_LOGS = [_mapped(name, draws=_TWICE) for name in LOGS]
_KILLIAN, _NCLT = _mapped("mit-killian", draws=_TWICE), _mapped("nclt", draws=_TWICE)
REAL_STARTS = (
    *(_starts(name, search.of_start, name, False) for name in DRIVES + LOGS),
    *(_starts(f"{name}, spoilt grid", search.of_start, name, True) for name in LOGS),
    *(
        _starts(f"{name} on {other}", search.of_wrong_map, name, other, draws=4)
        for name, other in (DRIVES[:2], LOGS, LOGS[::-1])
    ),
)

TABLES = (
    Table(
        "on-a-map",
        "Real recordings on a map",
        """
        From the true first pose. **Each map comes from the same drive as its scans,** which makes
        the errors optimistic, and the wheel odometry of the 3D drives is simulated. A spoilt grid
        is traced from the log as SLAM does it; then its walls are grown by 50 cm away from free
        space, and 40 % of the small objects are moved. `jarvis` starts with no pose on a drawn
        grid, and is judged by its scatter about reflectors, after a constant offset in place and
        time. With two lasers, its heading is at times 4 degrees off while `tracking`.

        Sigma is horizontal, and 2D lasers are judged in x, y and yaw. The references of
        `kitti-raw-0013` and `hilti-hall` are themselves off by more than the claimed sigma, and
        their maps were made from them, so a doubled wall and a wrong covariance cannot be told
        apart there.
        """,
        [
            Column("median_cm", "Median (cm)", resolution=0.1),
            _RMS._replace(relative=0.15),
            percent("within", "Within 0.3 m", resolution=0.5),
            _TRACKING,
            _COVERED,
            _CAUTION,
        ],
        [
            *(real(n, accuracy.of_prior_map, n, draws=_QUICK) for n in DRIVES),
            *(real(n, accuracy.of_prior_map, n, draws=_TWICE) for n in LOGS),
            *(real(f"{n}, spoilt grid", accuracy.of_spoilt_grid, n, draws=_TWICE) for n in LOGS),
            real("jarvis, one laser", accuracy.of_jarvis, 1, draws=(3, 1, 1)),
            real("jarvis, two lasers", accuracy.of_jarvis, 2, draws=_QUICK),
        ],
    ),
    Table(
        "mapping",
        "Real recordings, mapping",
        """
        Aligned errors are those of the optimized poses. The covariance is the one that was
        published, against the reference as seen from the first pose. The references of
        `kitti-raw-0013` and `kitti-00-imu` are good to about 20 cm, and that of `kitti-00` to 5 cm.
        `nclt` has no loop, so without GNSS its error varies much. **No real 3D loop has been
        closed,** since the data has none. The last rows change only the order and the density of
        the points, with no wheels.
        """,
        [_ALIGNED, _TRACKING, _COVERED, _CAUTION, _CLOSURES],
        [
            *(_mapped(name, draws=_QUICK) for name in DRIVES),
            _mapped("kitti-00-imu", draws=_QUICK),
            _mapped("kitti-00-imu", "wheels"),
            _mapped("kitti-00-imu", "wheels", "imu"),
            *_LOGS,
            _KILLIAN,
            _NCLT,
            _mapped("nclt", "fixes", draws=_TWICE),
            *(real(f"kitti-00, {order}", mapping.of_point_order, order) for order in ORDERS),
        ],
    ),
    Table(
        "map-quality",
        "The maps of those runs",
        """
        Relations are the relative poses that Kümmerle et al. (2009) checked by hand, as mean
        absolute errors. A revisit is two scans at one place, 50 m of driving apart; it agrees
        within 25 cm of the reference. The export is the LAZ file in UTM, unaligned; the constant
        offset of `nclt`'s GNSS was fitted to its reference.
        """,
        [
            Column("relation_cm", "Relations (cm)"),
            Column("relation_deg", "Relations (degrees)"),
            percent("agree", "Revisits that agree"),
            Column("export_cm", "Export (cm)", relative=0.2),
        ],
        [*_LOGS, _KILLIAN, _NCLT],
    ),
    Table(
        "grids",
        "Occupancy grids",
        """
        Of a map that was made, saved and loaded again. In 2D it is held against the beams of all
        scans that were `tracking`, at their optimized poses. A wall is a cell in which beams of ten
        scans end, and of more than cross it. Floor is crossed by ten scans for each that ends
        there, and by ten more. A speck is up to four occupied cells in the floor. A free cell is
        unreached if no beam came within a cell of it. The path is that of the sensor.
        """,
        [
            Column("unreached_m2", "Free, unreached (m2)", resolution=0.5),
            percent("walls_free", "Walls called free", LOWER, 0.5),
            Column("specks", "Specks", resolution=3.0),
            percent("floor_free", "Floor called free", HIGHER, 0.5),
            Column("pieces", "Occupied pieces", resolution=5.0),
            percent("path_free", "Path called free", HIGHER, 1.0),
        ],
        [
            real(name, free_space.of_recording, name, draws=(1, 0, 0))
            for name in ("corridor-corner", "hall-plain", *LOGS, "hilti-hall", "nclt")
        ],
    ),
    Table(
        "restart",
        "A saved map, used again",
        """
        The first half of `hilti-hall` is mapped and saved, and a new localizer follows the second
        on that map. The first figure is mostly the reference's own drift, about 1 mm a scan even
        while the sensor stands.
        """,
        [_RMS, Column("since_cm", "Since the restart (cm)"), _ALIGNED],
        [real("hilti-hall", maps.of_restart)],
    ),
    Table(
        "starts",
        "Starts with no pose",
        """
        From a random scan of a recording, on the map of the same drive. A start is right if it is
        within 10 cm after 30 scans, or 400 of a 2D laser; on KITTI and on the spoilt grids, within
        30 cm. It is wrong if it is ever `tracking` 1 m off. On another recording's map it is right
        if it is never localized. The vehicle that is carried 80 m through a town has its scans
        counted until it is back within 10 cm.
        """,
        [
            share("right", "Right"),
            share("wrong", "Wrong", LOWER),
            Column("scans", "Scans", resolution=1.0),
            Column("first_fix_m", "Metres", resolution=0.5),
        ],
        [
            simulated("simulated town", search.of_town, draws=8),
            *REAL_STARTS,
            simulated("carried through a town", search.of_kidnapping),
        ],
    ),
    Table(
        "scenes",
        "Simulated scenes",
        """
        The LiDAR has 32 beams and 2 cm of noise, and the wheels are 2 % off. The race track is
        driven at 45 m/s, and the dirt track has dust on 60 % of the rear beams. Rough ground is 3
        degrees at 3 Hz and 6 m/s, with a MEMS IMU. Weak is the share of the scans with the right
        number of [weak directions](covariance.md#weak-directions).

        While mapping, the error is mostly the tilt that the first scans give the map, and so varies
        much with the seed. The handheld LiDAR has a view of 30 degrees, often sees a single wall,
        and slides along it.
        """,
        [
            _RMS._replace(relative=0.2),
            _WORST,
            _ALIGNED,
            _COVERED,
            _CAUTION,
            percent("weak", "Weak"),
            Column("grown", "Points gained", resolution=10),
        ],
        [
            *(_scene(name, True) for name in ("town", "race-track", "dirt-track", "skid-pad")),
            *(_scene(name, False) for name in (*accuracy.WEAK, "race-track", "dirt-track")),
            simulated("rough ground, on a map", accuracy.of_rough_ground, True, True, True),
            simulated("rough ground, mapping", accuracy.of_rough_ground, False, True, True),
            simulated("rough ground, no wheels", accuracy.of_rough_ground, False, True, False),
            simulated("rough ground, scans alone", accuracy.of_rough_ground, False, False, False),
            simulated("wheel spin, then a reset", accuracy.of_spin_and_reset),
            simulated("16 beams from rest, no wheels", accuracy.of_start_from_rest),
            simulated("handheld, scans alone", accuracy.of_handheld),
            simulated("parked for a minute", accuracy.of_parking, draws=2),
        ],
    ),
    Table(
        "loops",
        "Simulated loops",
        """
        The figure of eight is 1.5 km, with beams that point 0.2 degrees too high. KISS-SLAM finds
        no closure in this town of boxes, so its error is that of its odometry; the boxes' walls are
        exactly vertical, which favours us. Its CPU time is over ours on the same drive. The tours
        are by a 2D laser through places that look alike. One is sound if no pose ends up 1 m off,
        as a false closure or a slide would leave it.
        """,
        [
            _ALIGNED._replace(relative=0.3),
            share("sound", "Sound"),
            _CLOSURES,
            fact("over_ours", "CPU / ours"),
        ],
        [
            simulated("figure of eight", mapping.of_figure_eight, _EIGHT, False, draws=2),
            simulated("figure of eight, wheels", mapping.of_figure_eight, _EIGHT, True, draws=2),
            simulated(
                "figure of eight, KISS-SLAM",
                mapping.of_kiss_slam,
                _EIGHT,
                draws=1,
                part="KISS-SLAM",
            )._replace(needs=("kiss_slam",)),
            *(
                simulated(n, mapping.of_look_alikes, n, draws=12)
                for n in ("aisles-tour", "twin-wings-tour")
            ),
        ],
    ),
    Table(
        "days",
        "Ten days in a warehouse",
        """
        Simulated. Each night a fifth of the pallets move, and each day's lap updates the map of the
        day before.
        """,
        [_RMS._replace(relative=0.3), fact("points", "Points"), percent("growth", "Growth", LOWER)],
        [simulated(f"day {k}", mapping.of_days, 10, draws=2, part=f"day {k}") for k in (1, 2, 10)],
    ),
    Table(
        "trails",
        "Trails of traffic",
        """
        In a simulated street. Trails are the points that cars leave along the 40 m that the vehicle
        has passed, against a run that removes nothing.
        """,
        [
            percent("gone", "Trails gone", HIGHER, 0.5),
            percent("kept", "Static points kept", HIGHER, 0.5),
        ],
        [simulated("traffic", maps.of_trails, draws=3)],
    ),
)
