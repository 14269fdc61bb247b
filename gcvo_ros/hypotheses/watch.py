"""While a loaded map is being changed: the odds that the vehicle is where it is believed to be."""

import math

from scipy.special import expit

from ..tracking.step import Step
from ..tracking.sweep import Sweep
from .indexes import Indexes
from .kidnaps import KIDNAP
from .likelihood import log_ratios
from .memory import Memory


class Watch:
    """It is one hypothesis, whose pose is the odometry's own, against the map as it was loaded."""

    def __init__(self, indexes: Indexes, log_odds: float) -> None:
        self._indexes, self._memory = indexes, Memory()
        self.gathered, self._latest = min(log_odds, -math.log(KIDNAP)), 0.0

    def weight(self, step: Step, sweep: Sweep) -> float:
        if sweep.usable and self._memory.takes_in(step, sweep):
            view = self._memory.view_of(step, sweep)
            field = self._indexes.field(view.cloud, float(view.T[2, 3]))
            self._latest = float(log_ratios(field, view, view.T[None])[0])
            if view.novelty:
                self._memory.remember(view, 0.0)
                self.gathered = min(self.gathered + view.novelty * self._latest, -math.log(KIDNAP))
        return float(expit(self.gathered + self._latest))
