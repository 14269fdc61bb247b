"""`gcvo align`"""

import json
import sys
from argparse import Namespace

import numpy as np

from ..formats.files import naming
from ..formats.point_files import read_points
from ..formats.trajectory import table
from ..pair import align
from ..tracking.checks import checked_pose
from .options import config_of


def align_files(arguments: Namespace) -> int:
    config, initial = config_of(arguments), None
    if arguments.initial:
        with naming(arguments.initial):
            initial = checked_pose(table(arguments.initial, (4,)), "its matrix")
    clouds = read_points(arguments.source), read_points(arguments.target)
    result = align(*clouds, initial, config=config)
    if arguments.json:
        print(json.dumps(vars(result), default=np.ndarray.tolist))
    else:
        np.savetxt(sys.stdout, result.T_target_source, "%14.9f")
        outcome = "converged" if result.converged else f"not converged: {result.reason}"
        print(f"# {outcome}; {result.iterations} iterations, {result.overlap:.0%} overlap")
    return 0 if result.converged else 1
