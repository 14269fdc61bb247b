"""`gcvo demo`"""

from argparse import Namespace

import numpy as np

from ..recordings.recording import Recording
from ..formats.trajectory import Trajectory
from ..localizer import Localizer
from ..sim.vehicle import EPOCH_NS, Drive
from .options import config_of
from .outputs import Job
from .run import localize
from .verdict import collected_warnings


def demo(arguments: Namespace) -> int:
    config, drive = config_of(arguments), Drive.through(arguments.scene, arguments.seed)
    survey = drive.survey() if arguments.prior_map or drive.scene.needs_map else None
    if survey is not None and not config.initial_pose:
        config = config.updated({"initial_pose": (0, 0, 0, 0)})
    seconds = np.arange(len(drive)) * drive.period
    truth = Trajectory(EPOCH_NS * 1e-9 + seconds, drive.truth(seconds))
    recording, title = Recording(drive.readings(), len(drive)), f"simulated {arguments.scene}"
    with collected_warnings() as warnings:
        job = Job(title, [recording], truth, warnings)
        return localize(job, Localizer(config, survey), arguments.out)
