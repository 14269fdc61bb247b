"""Whether it is dependable: on real robots, on fresh draws of each kind, and on the cases."""

from .. import monte_carlo, robots
from ..confidence import BINS
from ..scorecard.model import (
    LOWER, MEAN, NEITHER, Call, Column, Row, Table, percent, real, share, simulated,
)  # fmt: skip
from ..situations.cases import STARTS
from ..situations.kinds import KINDS
from ..situations.measures import of_case, of_draw
from .accuracy import REAL_STARTS

_WRONG = share("wrong", "Ever wrong", LOWER)
_TRACKING = percent("tracking", "`tracking`")
_FIRST_FIX = Column("first_fix_m", "To the first fix (m)", resolution=0.5)
_ERROR = Column("error_cm", "Median error (cm)", resolution=0.3, relative=0.2)
_IN_CI = "corridor-edge", "hall-plain-on-grid", "room-carried", "turtlebot3"

_DRAWS = {
    name: Call(of_draw, (name,), (380, 30, 10) if name == "mixed" else (20, 3, 1), fresh=True)
    for name in KINDS
}
_OF_EACH_KIND = _DRAWS | {"carried": _DRAWS["carried"]._replace(draws=(60, 3, 1))}
_ROBOTS = [Call(robots.of_run, (name,), (1, 1, 0)) for name in robots.RUNS]
_STARTS = [call for row in REAL_STARTS for call in row.calls]

TABLES = (
    Table(
        "headline", "Three figures",
        """
        Runs with a wrong pose while `tracking`; the share of the scans that are `tracking` where
        they could be; and the metres driven to the first fix when no pose is given. They sum up the
        [kinds of trouble](#kinds-of-trouble) and the [real robots](#real-robots), which are chosen
        to be hard.

        A scan could be `tracking` from the first fix on, if the robot is on the mapped part of the
        right site. A run that is never found counts as 0 %, and with all the metres that it drove.
        """,
        [_WRONG, _TRACKING, _FIRST_FIX._replace(summary=MEAN, title="To the first fix, mean (m)")],
        [Row("simulated", [*_DRAWS.values()]), Row("real-robots", _ROBOTS, ("data",))],
    ),
    Table(
        "robots", "Real robots",
        """
        Bags of five small robots with 2D lasers, as their owners recorded them, some with real
        kidnaps. A run with a first fix localizes with no initial pose, on a grid that another tool
        made on another day.

        They have no true poses. A run is wrong if it makes a step that no robot could, a motion
        that its own scans refute, or sends its beams through the grid's walls. It is sound if it is
        never wrong, is found within 6 m, and is then 90 % `tracking`. That cannot see across a gap
        in the scans.
        """,
        [share("right", "Sound"), _WRONG, _TRACKING, _FIRST_FIX],
        [real(n, robots.of_run, n, draws=(3, 1, int(n in _IN_CI))) for n in robots.RUNS],
    ),
    Table(
        "kinds", "Kinds of trouble",
        """
        Each draw is a simulated bag with its own site, sensor, mount, wheels, route and map. The
        map is in a frame of its own. A flawed map may be coarse, blurred, thick-walled, bent by up
        to 10 cm, or lack a part. No run that is ever wrong counts as right.

        The sites are made of boxes, cylinders and balls on flat ground. Some draws cannot be
        solved: no sensor tells that a robot was carried from one bare aisle into another, or that a
        building of the same plan is the wrong one. The depth camera often has nothing in range, and
        those scans count against it.

        Now and then a robot that is `carried` is not found again. 20 draws can miss that, so its
        row has 60. The other tables take the first 20.
        """,
        [share("right", "Right"), _WRONG, _TRACKING, _FIRST_FIX, _ERROR],
        [Row(name, [_OF_EACH_KIND[name]], about=kind[:2]) for name, kind in KINDS.items()],
        about=("Situation", "Right is"),
    ),
    Table(
        "first-fix", "Beside Monte Carlo localization",
        f"""
        The draws of `old-corridor`, with no initial pose. The baseline is the textbook's, with a
        likelihood field, {monte_carlo.PARTICLES:,} particles and {monte_carlo.BEAMS} beams every
        25 cm. Its fix is 99 % of the weight within 0.5 m, and is right within 0.5 m of the truth.
        """,
        [share("right", "Right"), _WRONG, _FIRST_FIX],
        [
            Row("gcvo_ros", [_DRAWS["old-corridor"]]),
            simulated("Monte Carlo", monte_carlo.of_draw, "old-corridor", draws=20),
        ],
    ),
    Table(
        "confidence", "match_confidence",
        """
        The scans of all those draws that have a map, by the confidence that they claim. A place is
        right within 0.5 m. Each run counts once in a bin, since its scans are not independent.
        The real rows are the [starts with no pose](#starts-with-no-pose) in real recordings, to
        which the calibration was not fitted.
        """,
        [percent("claimed", "Claimed", NEITHER), percent("placed", "At the right place", NEITHER)],
        [
            *(Row(name, [*_DRAWS.values()], part=name) for name in BINS),
            *(Row(f"real, {name}", _STARTS, ("data",), name) for name in BINS),
        ],
    ),
    Table(
        "cases", "Reported cases",
        """
        One fixed recording of each situation that users of localizers and drivers have reported.
        They come from another simulator than the draws above, and are judged in the same way.
        """,
        [share("right", "Right"), _WRONG, _TRACKING, _FIRST_FIX, _ERROR],
        [real(name, of_case, name, draws=(3, 1, 1)) for name in STARTS],
    ),
)  # fmt: skip
