"""The views of the drive: the present one, and those that a new hypothesis is weighed by."""

import dataclasses
from collections import deque

from ..tracking.odometry import Step
from ..tracking.sweep import Sweep
from .view import Scan, View, novelty

_APART = 0.5  # the novelty from which a view is remembered
_VIEWS = 32  # that are remembered
_STILL = 0.02  # the novelty below which a scan says nothing new
_LONGEST_WAIT = 250_000_000  # ns, after which it is looked at all the same
_RECENT = 500_000_000  # ns for which one LiDAR's scan is a part of the view


class Memory:
    def __init__(self) -> None:
        self.views: deque[View] = deque(maxlen=_VIEWS)
        self._scans: dict[str, tuple[int, Scan]] = {}  # the last of each LiDAR, with its stamp

    def is_news(self, step: Step, sweep: Sweep) -> bool:
        if not (last := self._scans.get(sweep.epoch.sensor)):
            return True
        waited = abs(sweep.epoch.stamp_ns - last[0])
        return waited > _LONGEST_WAIT or novelty(step.T_cloud, last[1].T, sweep.voxel) > _STILL

    def view_of(self, step: Step, sweep: Sweep) -> View:
        """Its novelty is 0, unless it is far enough from the last to be remembered."""
        scan, now = Scan(step.cloud, step.T_cloud, sweep.origin), sweep.epoch.stamp_ns
        self._scans.pop(sweep.epoch.sensor, None)
        others = [other for then, other in self._scans.values() if abs(now - then) < _RECENT]
        self._scans[sweep.epoch.sensor] = now, scan
        new = novelty(scan.T, self.views[-1].T, sweep.voxel) if self.views else 1.0
        return View([scan, *others], step.drift, new if new >= _APART else 0.0)

    def remember(self, view: View, leak: float) -> View:
        self.views.append(view := dataclasses.replace(view, leak=leak))
        return view

    def up_to(self, view: View) -> list[View]:
        return [*self.views] if self.views and self.views[-1] is view else [*self.views, view]
