"""The views of the drive: the present one, and those that a new hypothesis is weighed by."""

import dataclasses
from collections import deque

from ..geometry.compiled import Array
from ..tracking.step import Step
from ..tracking.sweep import Sweep
from .view import Scan, View, novelty

_APART = 0.5  # the novelty from which a view is remembered
_VIEWS = 32  # that are remembered
_STILL = 0.02  # the novelty below which a scan says nothing new
_LONGEST_WAIT = 250_000_000  # ns, after which it is looked at all the same
_WHEN_LENT = _APART, 750_000_000  # the same two, where the odometry has fitted it to the map
_RECENT = 500_000_000  # ns for which one LiDAR's scan is a part of the view


class Memory:
    def __init__(self) -> None:
        self.views: deque[View] = deque(maxlen=_VIEWS)
        self._scans: dict[str, tuple[int, Scan]] = {}  # the last of each LiDAR, with its stamp
        self._viewed: dict[str, tuple[int, Array]] = {}  # the stamp and pose of its last view

    def takes_in(self, step: Step, sweep: Sweep) -> bool:
        """Keep a scan for the next view. Says whether it is news, since its LiDAR's last view."""
        now, sensor = sweep.epoch.stamp_ns, sweep.epoch.sensor
        self._scans.pop(sensor, None)
        self._scans[sensor] = now, Scan(step.cloud, step.T_cloud, sweep.origin)
        if not (last := self._viewed.get(sensor)):
            return True
        least, wait = _WHEN_LENT if step.borrowed else (_STILL, _LONGEST_WAIT)
        return abs(now - last[0]) > wait or novelty(step.T_cloud, last[1], sweep.voxel) > least

    def view_of(self, step: Step, sweep: Sweep) -> View:
        """Of the scan that was taken in. Its novelty is 0, unless it is to be remembered."""
        now, scans = sweep.epoch.stamp_ns, reversed(self._scans.values())
        self._viewed[sweep.epoch.sensor] = now, step.T_cloud
        new = novelty(step.T_cloud, self.views[-1].T, sweep.voxel) if self.views else 1.0
        recent = [scan for then, scan in scans if abs(now - then) < _RECENT]
        return View(recent, step.drift, new if new >= _APART else 0.0)

    def remember(self, view: View, leak: float) -> View:
        for scan in (scan for earlier in self.views for scan in earlier.scans):
            scan.cloud.drop_views()
        self.views.append(view := dataclasses.replace(view, leak=leak))
        return view

    def up_to(self, view: View) -> list[View]:
        return [*self.views] if self.views and self.views[-1] is view else [*self.views, view]
