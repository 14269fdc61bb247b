"""The state, from evidence other than the covariance. docs/states.md has the rules."""

from typing import NamedTuple

from ..registration.fit import Fit

SEARCHING, TRACKING, COASTING, LOST = "searching", "tracking", "coasting", "lost"

_PATIENCE = 3  # scans in a row that it takes to become lost, and to come back by tracking alone
_LONGEST_COAST = 100  # scans that do not fit the map


class Evidence(NamedTuple):
    overlap: float  # the share of the scan that lies on the map
    upright: float  # the same for its walls, poles and the like
    conflict: float  # the share of the map's walls in view that the scan passes through

    @classmethod
    def of(cls, fit: Fit, conflict: float) -> "Evidence":
        return cls(fit.tally.overlap, fit.tally.upright, conflict)

    @property
    def quality(self) -> float:
        """Up to 1. What is not in the map may be new; what was seen through is wrong.

        But a scan that is almost all on the map is right, and the map has trails of traffic.
        """
        return self.upright - self.conflict * min(2.0, 0.3 + 6 * (1 - self.upright))

    @property
    def convincing(self) -> bool:
        """Enough to start from, with no history."""
        return self.quality > 0.55 and self.overlap > 0.3

    @property
    def contradicted(self) -> bool:
        return self.conflict > 0.15 and self.quality < 0.2 and self.upright < 0.6

    @property
    def usable(self) -> bool:
        """A young map from a sparse LiDAR has walls, but only rings where the ground is."""
        enough = self.upright > (0.15 if self.overlap > 0.1 else 0.3)
        return enough and not self.contradicted


class Judge:
    def __init__(self) -> None:
        self.state, self.reason = TRACKING, ""
        self.unused = 0  # scans in a row
        self._against = self._for = 0

    @property
    def doubtful(self) -> bool:
        """Whether it is time to search."""
        return self.state == LOST or self.unused >= 2 * _PATIENCE

    def skip(self, reason: str) -> None:
        """A scan that says nothing either way."""
        self.state, self.reason = LOST if self.state == LOST else COASTING, reason

    def weigh(self, evidence: Evidence, jump: bool) -> bool:
        """Whether to use the fit. A `jump` against the wheels takes more evidence."""
        self._for = self._for + 1 if evidence.convincing else 0
        if self.state == LOST:
            use = self._for >= _PATIENCE
        else:
            use = evidence.convincing or (evidence.usable and not jump)
        if use:
            self.state, self.reason, self.unused, self._against = TRACKING, "", 0, 0
            return True
        self.unused, self._against = self.unused + 1, self._against + evidence.contradicted
        if self._against >= _PATIENCE or self.unused >= _LONGEST_COAST:
            self.state = LOST
        if evidence.contradicted:
            self.skip(f"the scan passes through {evidence.conflict:.0%} of the map's walls")
        elif evidence.usable:
            self.skip("the fit is too doubtful to overrule the prediction")
        else:
            self.skip(f"only {min(evidence[:2]):.0%} of the scan lies on the map")
        return False
