"""Whether a laser measured its beams in the order of the message, or in reverse.

RPLIDAR's and LDROBOT's drivers reverse them and do not say so. It shows only in turns, where the
wrong order doubles the skew that deskewing should remove.
"""

from ..registration.pairs import Target
from .matcher import Match, rematched
from .sweep import Sweep

_TELLING = 0.3  # voxels by which the two orders must differ at the scan's radius
_SURE = 1.5  # the sum of the shares by which one order has fitted better
_PATIENCE = 300  # telling scans, after which the order does not matter


class BeamOrder:
    def __init__(self) -> None:
        self._lead, self._trials = 0.0, 0  # of the reverse order

    @property
    def reversed(self) -> bool:
        return self._lead > 0

    @property
    def known(self) -> bool:
        return abs(self._lead) > _SURE or self._trials > _PATIENCE

    def observe(self, sweep: Sweep, match: Match, target: Target) -> Match:
        """Try the other order, if the sweep moved its points enough; return the likelier."""
        if self.known or match.swept < _TELLING * sweep.voxel:
            return match
        was, other = self.reversed, rematched(match, sweep.reversed(), match.path, target, False)
        own, theirs = match.fit.system.value, other.fit.system.value
        self._lead += (theirs - own) / max(own, theirs, 1.0) * (-1 if was else 1)
        self._trials += 1
        return match if self.reversed == was else other
