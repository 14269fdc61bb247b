"""The experiments of the G-CVO paper, on the real data at hand."""

from gcvo_ros.config import METHODS

from .. import methods
from ..scorecard.model import HIGHER, Column, Table, fact, real

_ONCE = (1, 0, 0)


def _error(key: str, title: str) -> Column:
    return Column(key, title, resolution=0.3, relative=0.25)


TABLES = (
    Table(
        "pairs",
        "Methods: pairs of scans",
        """
        Ten pairs of `kitti-00` start 0.3 m and 1 degree off. The basin of convergence is how many
        of five pairs end within 20 cm, from a guess that is so many metres off, with 4 degrees for
        each. Each row is run once.
        """,
        [
            _error("pair_cm", "`lidar-pair` (cm)"),
            _error("worst_cm", "Worst KITTI pair (cm)"),
            fact("steps", "Iterations"),
            *(Column(f"from {m:g} m", f"From {m:g} m", HIGHER, 1.0) for m in methods.OFFSETS),
        ],
        [real(name, methods.of_pairs, name, draws=_ONCE) for name in methods.VARIANTS],
    ),
    Table(
        "frames",
        "Methods: frame to frame",
        """
        On `kitti-00` with no wheel odometry, by how the scans are thinned: the aligned error, and
        that from pose to pose. The drive is too short to reproduce the paper's figures of whole
        sequences. Each row is run once.
        """,
        [
            _error("voxel", "Voxels (cm)"),
            _error("voxel step", "Voxels, a step (cm)"),
            _error("random", "Random (cm)"),
            _error("random step", "Random, a step (cm)"),
        ],
        [real(n, methods.of_frames, n, draws=_ONCE) for n in (*METHODS, "gcvo, the paper's form")],
    ),
    Table(
        "colour",
        "Methods: colour",
        """
        The 12 frames of `tum-rgbd`: the RMS error in position, and that in rotation at the end.
        Each row is run once.
        """,
        [
            _error("coloured_cm", "With colour (cm)"),
            _error("coloured_deg", "With colour (degrees)"),
            _error("plain_cm", "Without (cm)"),
            _error("plain_deg", "Without (degrees)"),
        ],
        [real(name, methods.of_colour, name, draws=_ONCE) for name in methods.KERNELS],
    ),
    Table(
        "pair-times",
        "Methods: time",
        """
        The median over three of those KITTI pairs, with thinning.
        """,
        [fact("ms", "Time (ms)"), fact("ratio", "Over `gcvo`")],
        [real(name, methods.of_pair_times, draws=_ONCE, part=name) for name in methods.VARIANTS],
        alone=True,
    ),
)
