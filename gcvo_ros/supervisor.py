"""A scan's way through the layers: the odometry, then the hypotheses or the pose graph.

While the vehicle maps from a known place, the odometry runs on the map itself and in its frame.
Otherwise it runs on its own recent past, and a `Locator` says where that lies on the map.
"""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from .config import Config
from .estimation.filter import Filter
from .estimation.output import at_stamp
from .estimation.state import DRIFT, POSE
from .geometry import se3
from .geometry.compiled import Array
from .hypotheses.indexes import IndexCache
from .hypotheses.kidnaps import KIDNAP
from .hypotheses.locator import COASTING, LOST, SEARCHING, TRACKING, TRACKS, Location, Locator
from .hypotheses.proposals import Hint
from .hypotheses.watch import Watch
from .mapping.storage import least_voxel
from .mapping.tiles import Tiles
from .slam.gnss import Receiver
from .slam.graph import Graph
from .slam.mapper import ANYWHERE, UNJOINED, Mapper
from .slam.stored import restored
from .slam.submaps import Submaps
from .tracking.initialization import LEVEL_ENOUGH, Initialization
from .tracking.odometry import CONTRADICTED, Odometry
from .tracking.step import Loan, Step
from .tracking.recent_tiles import RecentTiles
from .tracking.sweep import Sweep

_ORIGIN = np.diag([1e-3] * 3 + [1e-4] * 3) ** 2  # a new map's first pose; never quite singular
_EXACT = np.zeros((6, 6))
_ALIGNED = 0.1  # voxels within which the odometry lies on the map as it is
_PATIENCE = 40  # scans that a loaded map is searched for a lost vehicle, before a new piece begins


class Outcome(NamedTuple):
    state: str
    reason: str
    weight: float = 0.0  # of the place, among the hypotheses
    step: Step | None = None  # in the map's frame
    filter: Filter | None = None  # likewise, and a copy


class Supervisor:
    def __init__(self, tiles: Tiles, executor: Executor | None) -> None:
        self.tiles, self.receiver, self._executor = tiles, Receiver(), executor
        self.odometry = Odometry(RecentTiles(tiles.foreign), Filter(np.eye(4), _EXACT))
        self.locator: Locator | None = None
        self.mapper: Mapper | None = None  # once the map may change
        self._opening: Initialization | None = Initialization(self.odometry, level=False)
        self._indexes = IndexCache(least_voxel(tiles))
        self._watch: Watch | None = None
        self._levels = False  # gravity sets the roll and the pitch of the map that is made
        self._lost = 0  # scans in a row
        self._loans: dict[str, Loan] = {}  # for each LiDAR whose scans the map holds

    @property
    def least_voxel(self) -> float:
        """The finest that the odometry's map allows."""
        return self._indexes.least_voxel if self._is_on_the_map else 0.0

    def begin_map(self, T: Array, level: bool) -> None:
        """With the next scan at `T`. `level` lets gravity set the map's roll and pitch."""
        filter = Filter(T, _EXACT)
        filter.state = filter.state.reset(DRIFT, _ORIGIN)
        self.tiles = submaps = Submaps()
        self.mapper = Mapper(Graph.at(T[:3, 3]), submaps, self._executor)
        self.odometry = Odometry(submaps, filter)
        self._opening, self._levels = Initialization(self.odometry, level), level

    def open_for_mapping(self) -> None:
        graph, self.tiles = restored(self.tiles)
        self.mapper = Mapper(graph, self.tiles, self._executor)

    def seek(self, hint: Hint | None) -> None:
        """Forget the place, and search for it."""
        if self.tiles.tiles:
            self._leave_the_map()
            if self.locator and hint:
                self.locator.propose(hint)

    def restart_odometry(self) -> None:
        """The next scan does not follow on from the last. The place must be sought first."""
        if self.locator:
            self.odometry.use(RecentTiles(self.tiles.foreign))
            self.odometry.restart(self.odometry.filter.restarted())
            self._opening = Initialization(self.odometry, level=False)

    def begin_drive(self, sweep: Sweep, mapping: bool) -> None:
        """One that starts anywhere is mapped beside the rest, out of its way until it is joined."""
        self.seek(None)
        self.restart_odometry()
        if self.locator and self.mapper and mapping and not self.tiles.surveyed:
            (_, y, _), (x, _, _) = self.tiles.bounds
            T = se3.from_euler(x + sweep.reach, y, self.mapper.graph.places[0, 2], 0.0)
            self._enter_the_map(self.odometry.filter.placed(T, _EXACT))
            self.mapper.begin_piece(T[:3, 3], _EXACT, carried=True)

    def step(self, sweep: Sweep, config: Config, mapping: bool) -> Outcome:
        if mapping and not self.mapper:
            self.open_for_mapping()
        if self.mapper and self._is_on_the_map and self.mapper.collect(self.odometry):
            self._watch = None  # the map that it knows has moved
        if not (mapping or self.tiles.tiles):
            return Outcome(SEARCHING, "there is no map, and mapping is off")
        if self._is_on_the_map and mapping:
            return self._mapped(self._odometry_step(sweep, config), sweep, config)
        was_mapping = self._is_on_the_map
        if was_mapping:
            self._leave_the_map()
        loan = self._loans.get(sweep.epoch.sensor)
        loan = loan and loan._replace(config=config)
        step = self._odometry_step(sweep, _for_odometry(config), loan)
        if step.broken:
            self.odometry.use(RecentTiles(self.tiles.foreign))
            self.odometry.begin_piece(step, sweep, _for_odometry(config))
        if was_mapping and self.locator:
            self.locator.follow(step, sweep, -math.log(KIDNAP))
        return self._located(step, sweep, config, mapping)

    def keep_up(self, outcome: Outcome, sweep: Sweep, config: Config) -> None:
        """Update the map and the graph. The result comes first: the graph takes its drift."""
        self.odometry.keep_up()
        step, opening = outcome.step, self._opening and not self._opening.done
        if self.mapper and self._is_on_the_map and step and not (step.reason or opening):
            self.mapper.follow(self.odometry, step, sweep, config)
            if fix := self.receiver.at(sweep.epoch.stamp_ns):
                self.mapper.add_fix(fix, step, sweep.epoch.stamp_ns)
            self.odometry.prepare_map(step.T_cloud, sweep)

    def restart_imu(self, up: Array | None) -> None:
        """Its calibration has changed, and `up` is along the base's axes. Level the map anew."""
        filter = self.odometry.filter
        filter.restart_imu()
        if self._opening:
            self._opening.done = True
        if up is None:
            return
        T = se3.turn_between(filter.state.T[:3, :3] @ up, np.array([0, 0, 1.0]))
        is_free = (
            self._levels and self._is_on_the_map and not (filter.floor or self.tiles.reference)
        )
        if self.mapper and is_free and T[2, 2] < math.cos(LEVEL_ENOUGH):
            self.mapper.turn(self.odometry, T)

    def finish(self) -> None:
        odometry = self.odometry if self._is_on_the_map else None
        if self.mapper and self.mapper.collect(odometry, finish=True):
            self._watch = None
            if self.locator:
                self.seek(None)  # its hypotheses lie on points that have moved

    def close(self) -> None:
        for busy in (self.locator, self.mapper and self.mapper.backend):
            if busy:
                busy.close()

    @property
    def _is_on_the_map(self) -> bool:
        return self.odometry.tiles is self.tiles

    def _odometry_step(self, sweep: Sweep, config: Config, loan: Loan | None = None) -> Step:
        if self._opening and not self._opening.done:
            return self._opening.step(sweep, config)
        return self.odometry.step(sweep, config, loan)

    def _mapped(self, step: Step, sweep: Sweep, config: Config) -> Outcome:
        assert self.mapper
        carried = step.broken and step.reason == CONTRADICTED
        if not self.mapper.is_on_loaded_ground:
            self._watch = None
        weight = self._watch.weight(step, sweep) if self._watch else 1.0
        if weight < TRACKS or (carried and self.tiles.surveyed):
            log_odds = self._watch.gathered if self._watch else 0.0
            self._leave_the_map().follow(step, sweep, log_odds)
            return self._located(step, sweep, config, mapping=True)
        if step.broken:
            step = self._begin_piece(step, sweep, config, carried)
        if self.mapper.unjoined:
            return Outcome(COASTING, UNJOINED, 0.0, step, self.odometry.filter.copy())
        state = COASTING if step.reason else TRACKING
        return Outcome(state, step.reason, weight, step, self.odometry.filter.copy())

    def _located(self, step: Step, sweep: Sweep, config: Config, mapping: bool) -> Outcome:
        assert self.locator
        if reference := self.tiles.reference:
            now = sweep.epoch.stamp_ns + round(sweep.epoch.middle * 1e9)
            self.locator.aid = self.receiver.aid(now, step.output.twist, reference)
            is_sought = self.locator.location.state != TRACKING
            if is_sought and (hint := self.receiver.hint(now, reference)):
                self.locator.propose(hint)
        location = self.locator.step(step, sweep, config)
        self._loans.pop(sweep.epoch.sensor, None)
        if location.T_map_odometry is None:
            return Outcome(location.state, location.reason)
        own, (step, filter) = step, _placed(step, self.odometry.filter, location)
        if mapping or location.state != TRACKING:
            self._loans.clear()
        elif loan := self.locator.loan(own, sweep, config):
            self._lend(loan, own, step, sweep, config)
        self._lost = self._lost + 1 if location.state == LOST else 0
        if mapping and location.weight >= TRACKS and not step.reason:
            watch = Watch(self._indexes.of(self.tiles), float(self.locator.hypotheses.log_odds[0]))
            self._enter_the_map(filter.copy())
            self._watch = watch if self.tiles.surveyed else None
        elif mapping and self._lost > _PATIENCE:
            self._enter_the_map(filter.copy())
            step = self._begin_piece(step._replace(broken=True), sweep, config, carried=True)
            return Outcome(COASTING, UNJOINED, 0.0, step, self.odometry.filter.copy())
        return Outcome(location.state, location.reason, location.weight, step, filter)

    def _lend(self, loan: Loan, own: Step, placed: Step, sweep: Sweep, config: Config) -> None:
        """One registration serves both layers, once the odometry has been laid on the map."""
        assert self.locator
        self._loans[sweep.epoch.sensor] = loan
        apart = se3.apart(placed.T_cloud, own.T_cloud, own.cloud.radius)
        if apart > _ALIGNED * sweep.voxel or self._opening:
            self.odometry.move(T := se3.normalized(placed.T_cloud @ se3.inverse(own.T_cloud)))
            self.locator.moved(T)
            self.odometry.use(RecentTiles(self.tiles.foreign))
            self.odometry.begin_piece(placed, sweep, _for_odometry(config))
            self._opening = None

    def _leave_the_map(self) -> Locator:
        """The odometry goes on by itself, and the hypotheses begin afresh."""
        if self._is_on_the_map:
            self.odometry.use(RecentTiles(self.tiles.foreign))
            self._opening = self._watch = None
        if self.mapper:
            self.mapper.leave()
        if self.locator:
            self.locator.close()
        self.locator = Locator(self.tiles, self._indexes.of(self.tiles), self._executor)
        self._loans.clear()
        return self.locator

    def _enter_the_map(self, filter: Filter) -> None:
        if self.locator:
            self.locator.close()
        self.locator = self._opening = None
        self.odometry.use(self.tiles)
        self.odometry.filter, self._lost = filter, 0

    def _begin_piece(self, step: Step, sweep: Sweep, config: Config, carried: bool) -> Step:
        assert self.mapper
        odometry, self._opening = self.odometry, None
        odometry.close()
        odometry.filter.anchor(1.0, _EXACT)
        self.mapper.begin_piece(step.T_cloud[:3, 3], odometry.filter.take_drift(), carried)
        odometry.begin_piece(step, sweep, config)
        reason = f"{step.reason or 'the place was not found'}; a new piece of the map begins"
        return step._replace(
            output=step.output._replace(covariance=_ORIGIN), shared=_EXACT, reason=reason
        )


def _for_odometry(config: Config) -> Config:
    """The chosen method registers to the map, and the default one to the recent past."""
    plain = config.method == "gcvo" and config.target == "map"
    return config if plain else config.updated({"method": "gcvo", "target": "map"})


def _placed(step: Step, filter: Filter, location: Location) -> tuple[Step, Filter]:
    """The odometry's step and its filter, in the map's frame and with the place's covariance."""
    assert location.T_map_odometry is not None
    (filter := filter.copy()).move(T := location.T_map_odometry)
    filter.state = filter.state.reset(POSE, location.covariance).reset(DRIFT, _EXACT)
    shared = location.shared + ANYWHERE * (location.state == LOST)
    output = at_stamp(filter, step.estimate, shared)
    return step._replace(
        output=output, shared=shared, T_cloud=T @ step.T_cloud, fit=location.fit
    ), filter
