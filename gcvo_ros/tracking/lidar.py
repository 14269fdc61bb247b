"""All that the odometry keeps for one LiDAR."""

import copy
from dataclasses import dataclass, field

from ..config import Config
from ..geometry.compiled import Array
from .beam_order import BeamOrder
from .crowd import CrowdFilter
from .elevation import Elevation
from .free_space import Sighting
from .map_updater import MapUpdater
from .matcher import Matcher
from .sweep import Sweep


@dataclass
class Lidar:
    beam_order: BeamOrder = field(default_factory=BeamOrder)
    elevation: Elevation = field(default_factory=Elevation)
    matcher: Matcher = field(default_factory=Matcher)
    crowd: CrowdFilter = field(default_factory=CrowdFilter)
    updater: MapUpdater = field(default_factory=MapUpdater)
    last: Sighting | None = None  # its last scan that was used

    def for_another_map(self) -> "Lidar":
        """With only what was learnt of the sensor itself, and of the people around it."""
        return Lidar(*copy.deepcopy((self.beam_order, self.elevation)), crowd=self.crowd)

    def in_order(self, sweep: Sweep, config: Config) -> Sweep:
        if not sweep.laser or sweep.times is None:
            return sweep
        learnt = config.beam_order == "auto" and self.beam_order.reversed
        wanted = learnt or config.beam_order == "reversed"
        return sweep if wanted == sweep.is_reversed else sweep.reversed()

    def move(self, T: Array) -> None:
        """The map nearby has been moved by `T`."""
        for part in (self.elevation, self.crowd, self.updater):
            part.move(T)
        self.last = self.last and self.last._replace(T=T @ self.last.T)
