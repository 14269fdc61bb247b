"""The odds that a tracked pose is the right place, against "nowhere here". The state follows.

The odds are those that the drive has gathered, times the ratio of the latest scan. A view counts
towards the first only as far as it is new, or standing still would make anything certain.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from .likelihood import Evidence, SiteChange

SEARCHING, TRACKING, COASTING, LOST = "searching", "tracking", "coasting", "lost"

# Log odds.
CERTAIN = 6.0  # the most that a drive can gather either way, since a vehicle may be carried
FOUND = 4.0  # of a pose that the user or the search has given, or that is trusted after a break
REFUTED = -1.5  # the ratio of what has gone, below which the map contradicts a scan
_TRACKS, _LOSES = math.log(0.9 / 0.1), math.log(0.01 / 0.99)
_CONTINUOUS = 3.0  # against a surprise, for a fit that is where the prediction put it
_CONTINUOUS_VIEW = 1.0  # and what such a fit adds for each new view
_OUTRANKED = 4.0  # by which another place must fit better, for a doubtful pose to be given up
_BROKEN = -9.0  # for a scan that does not follow on from the last
_SUITED = 3.0  # the ratio from which a LiDAR suits the map, however well another does
_SUDDEN = -2.0  # a surprise after which the vehicle may have been carried

_CONTRADICTION = 3.0  # views that a second of scans counts for, while the map refutes them
_PATIENCE = 3  # unused scans, after which the search begins
_RECENT = 1.0  # s for which one LiDAR's evidence speaks for the others


class Motion(NamedTuple):
    """Since the last scan."""

    novelty: float  # the share of the view that is new
    seconds: float
    continuous: bool  # the fit is where the prediction put it
    broken: bool  # the last scan contradicts this one


class Hypothesis:
    def __init__(self, log_odds: float) -> None:
        self.state, self.reason = TRACKING, ""
        self.unused = 0  # scans in a row
        self.interrupted = False  # something has put the continuity of the drive in doubt
        self.broken = False  # a scan has contradicted the last, so the vehicle may be anywhere
        self.carried = False  # and the prediction too, so it probably is
        self._gathered = self._log_odds = log_odds
        self._sites = defaultdict[str, SiteChange](SiteChange)
        self._latest: dict[str, tuple[float, Evidence, float]] = {}  # with its age and surprise

    @property
    def confidence(self) -> float:
        """A scan fits a place that looks alike as well, so only the drive speaks against that."""
        return 1 / (1 + math.exp(-self._log_odds) + math.exp(-max(self._gathered, FOUND)))

    @property
    def doubtful(self) -> bool:
        """Whether it is time to search. Driving off the map is no reason: a jump must beat that."""
        return self.state == LOST or (self.unused >= _PATIENCE and self.interrupted)

    def skip(self, reason: str) -> None:
        """A scan that says nothing either way."""
        self.state, self.reason = LOST if self.state == LOST else COASTING, reason

    def weigh(self, sensor: str, evidence: Evidence, motion: Motion, objection: str) -> bool:
        """Whether to use a fit. With an `objection` it is not, whatever the odds."""
        if self.broken and self.state == LOST:  # a good fit is now as likely at any twin
            objection = objection or "the vehicle was carried, and only the search can place it"
        site, (novelty, seconds, continuous, broken) = self._sites[sensor], motion
        best, surprise = self._best(sensor, evidence, site.observe(evidence), seconds)
        continuous, refuted = continuous and not objection, best.gone < REFUTED
        carried = min((_BROKEN if broken else surprise) + _CONTINUOUS * continuous, 0.0)
        self._gathered = max(self._gathered + carried * (carried < _SUDDEN), -CERTAIN)
        self._log_odds = self._gathered + best.log_ratio
        needed = FOUND if self.interrupted or carried < _SUDDEN else _TRACKS
        use = self._log_odds > needed and not objection
        gained = novelty * (best.log_ratio + _CONTINUOUS_VIEW * continuous)
        if refuted and not use:
            gained = min(gained, min(_CONTRADICTION * seconds, 0.5) * best.log_ratio)
        elif objection:  # off the map there is nothing to learn of the place
            gained = 0.0
        self._gathered = min(max(self._gathered + gained, -CERTAIN), CERTAIN)
        if use:
            self.state, self.reason, self.unused = TRACKING, "", 0
            self.interrupted = self.broken = self.carried = False
            return True
        self.unused, self.broken = self.unused + 1, self.broken or broken
        self.carried = self.carried or (broken and not motion.continuous)
        self.interrupted = self.interrupted or refuted or carried < _SUDDEN or not objection
        self.state = LOST if self._log_odds < _LOSES and refuted else self.state
        self.skip(objection if objection and not refuted else f"the map {evidence}")
        return False

    def blame_last_scan(self) -> None:
        """Blame the last scan and not the pose: the next is used unless it speaks against it."""
        self.state, self._gathered, self.broken = COASTING, CERTAIN - 1, False

    def weight(self, sensor: str, evidence: Evidence) -> float:
        """For a scan's information: its odds against another LiDAR's that suits the map better."""
        others = (e.log_ratio for name, (_, e, _) in self._latest.items() if name != sensor)
        best = min(max(others, default=-math.inf), _SUITED)
        return math.exp(min(evidence.log_ratio - best, 0.0))

    def compare(self, rival: Evidence) -> None:
        """The search has found a place with this evidence, though it may not know which."""
        own = max((entry[1].log_ratio for entry in self._latest.values()), default=0.0)
        if self.state != TRACKING and rival.log_ratio > max(own, 0.0) + _OUTRANKED:
            self.state, self._gathered = LOST, -CERTAIN

    def _best(
        self, sensor: str, evidence: Evidence, surprise: float, seconds: float
    ) -> tuple[Evidence, float]:
        """Of all LiDARs: a map that was made at one height need not suit a laser at another."""
        aged = {name: (age + seconds, e, s) for name, (age, e, s) in self._latest.items()}
        self._latest = {name: entry for name, entry in aged.items() if entry[0] < _RECENT}
        self._latest[sensor] = 0.0, evidence, surprise
        return max(self._latest.values(), key=lambda entry: entry[1].log_ratio)[1:]
