"""All that the tracker keeps for one LiDAR."""

import copy
from dataclasses import dataclass, field

from ..config import Config
from ..geometry.compiled import Array
from .beam_order import BeamOrder
from .crowd import CrowdFilter
from .elevation import Elevation
from .map_updater import MapUpdater
from .matcher import Matcher
from .sweep import Sweep
from .validation import Validator


@dataclass(frozen=True)
class Lidar:
    beam_order: BeamOrder = field(default_factory=BeamOrder)
    elevation: Elevation = field(default_factory=Elevation)
    matcher: Matcher = field(default_factory=Matcher)
    validator: Validator = field(default_factory=Validator)
    crowd: CrowdFilter = field(default_factory=CrowdFilter)
    updater: MapUpdater = field(default_factory=MapUpdater)

    def calibration(self) -> "Lidar":
        """A copy with only what was learnt of the sensor itself."""
        return Lidar(*copy.deepcopy((self.beam_order, self.elevation)))

    def in_order(self, sweep: Sweep, config: Config) -> Sweep:
        if not sweep.laser or sweep.times is None:
            return sweep
        learnt = config.beam_order == "auto" and self.beam_order.reversed
        wanted = learnt or config.beam_order == "reversed"
        return sweep if wanted == sweep.is_reversed else sweep.reversed()

    def move(self, T: Array) -> None:
        """The map nearby has been moved by `T`."""
        for part in (self.elevation, self.validator.continuity, self.crowd, self.updater):
            part.move(T)
