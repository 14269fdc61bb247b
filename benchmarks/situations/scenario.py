"""One draw of a kind, and the folder that holds it: a bag, the true poses, and perhaps a map."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gcvo_ros.formats.trajectory import tum_text
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sim.vehicle import Drive

from .recorder import Faults, scan_seconds, stamp_delay, stamp_ns, write_bag
from .surveys import Survey
from .trial import Setup


@dataclass(frozen=True)
class Scenario:
    drive: Drive
    survey: Survey | None = None  # with none, it maps
    given: bool = True  # on a map, the first pose is
    faults: Faults = field(default_factory=Faults)
    mapped: Drive | None = None  # through another site, if the map is the wrong one

    def write(self, folder: Path) -> Setup:
        write_bag(folder / "bag", self.drive, self.faults)
        seconds, delay = scan_seconds(self.drive, self.faults), stamp_delay(self.drive, self.faults)
        truth = self.drive.truth(seconds, delay)
        setup = Setup(folder)
        if self.survey:
            self.survey.write(self.mapped or self.drive, folder)
            on_map, truth = self._on_the_map(truth), self.survey.placed(truth)
            start = (*truth[0, :3, 3].tolist(), se3.yaw_of(truth[0])) if self.given else ()
            setup = Setup(folder, start, on_map, wrong_map=bool(self.mapped))
        stamps = [stamp_ns(second + delay) for second in seconds.tolist()]
        (folder / "reference.tum").write_text(tum_text(stamps, truth))
        return setup

    def _on_the_map(self, truth: Array) -> Array:
        assert self.survey
        inside = self.survey.covers(truth[:, :2, 3] @ [1, 1j])
        if site := self.drive.scene.site:
            places = truth[:, :2, 3]
            inside &= ((places > site.bounds[:2]) & (places < site.bounds[2:])).all(axis=1)
        return inside & np.bool_(not self.mapped)
