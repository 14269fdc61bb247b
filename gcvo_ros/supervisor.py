"""Who takes the scan: the start of a map, the tracker or the search; and then the pose graph."""

from concurrent.futures import Executor

import numpy as np

from .config import Config
from .estimation.filter import Filter
from .estimation.state import DRIFT
from .geometry import se3
from .geometry.compiled import Array
from .mapping.tiles import Tiles
from .search.finder import Finder, Hint
from .search.place_index import IndexCache
from .slam.gnss import Receiver
from .slam.graph import Graph
from .slam.mapper import Mapper
from .slam.stored import restored
from .slam.submaps import Submaps
from .tracking.hypothesis import TRACKING
from .tracking.initialization import Initialization
from .tracking.sweep import Sweep
from .tracking.tracker import Step, Tracker

_NEARBY = np.diag([4.0, 4.0, 4.0, 0.1, 0.1, 1.1]) ** 2  # where a lost vehicle is looked for first
_ORIGIN = np.diag([1e-3] * 3 + [1e-4] * 3) ** 2  # a new map's first pose; never quite singular
_EXACT = np.zeros((6, 6))
_JOLT = 5  # scans that may be bad in a row, as after a kerb, before a new map is given up
_PATIENCE = 40  # scans that a loaded map is searched for a lost vehicle, before a new piece begins


class Supervisor:
    def __init__(self, tiles: Tiles, executor: Executor | None) -> None:
        self.tiles, self.receiver, self._executor = tiles, Receiver(), executor
        self.tracker: Tracker | None = None
        self.finder: Finder | None = None
        self.mapper: Mapper | None = None  # once the map may change
        self._opening: Initialization | None = None
        self._indexes = IndexCache()

    def begin_map(self, T: Array, level: bool) -> None:
        """With the next scan at `T`. `level` lets gravity set the map's roll and pitch."""
        filter = Filter(T, _EXACT)
        filter.state = filter.state.reset(DRIFT, _ORIGIN)
        self.tiles = submaps = Submaps()
        self.mapper = Mapper(Graph.at(T[:3, 3]), submaps, self._executor)
        self.tracker = Tracker(submaps, filter)
        self._opening = Initialization(self.tracker, level)

    def open_for_mapping(self) -> None:
        graph, self.tiles = restored(self.tiles)
        self.mapper = Mapper(graph, self.tiles, self._executor)
        if self.tracker:
            self.tracker.close()
            self.tracker.tiles = self.tiles
        if self.finder:
            self.finder.tiles = self.tiles

    def seek(self, hint: Hint | None) -> None:
        """Forget the pose, and search for it."""
        last = self.tracker
        for busy in (self.tracker, self.finder):
            if busy:
                busy.close()
        self.tracker = self._opening = None
        self.finder = self._new_finder(hint, last) if self.tiles.tiles else None
        if self.mapper:
            self.mapper.leave()

    def begin_drive(self, sweep: Sweep, mapping: bool) -> None:
        """One that starts anywhere is mapped beside the rest, out of its way until it is joined."""
        last = self.tracker
        self.seek(None)
        if last and self.mapper and mapping and not self.tiles.surveyed:
            (_, y, _), (x, _, _) = self.tiles.bounds
            T = se3.from_euler(x + sweep.reach, y, self.mapper.graph.places[0, 2], 0.0)
            self.mapper.begin_piece(T[:3, 3], _EXACT, carried=True)
            self.tracker = last.fork(self.tiles, last.filter.restarted().placed(T, _EXACT))
            self.finder = None

    def step(self, sweep: Sweep, config: Config, mapping: bool) -> Step | None:
        if mapping and not self.mapper:
            self.open_for_mapping()
        if self.mapper and not self.finder:
            self.mapper.collect(self.tracker)
        if step := self._track(sweep, config, mapping):
            step = self._recover(step, sweep, config, mapping)
        return self._search(sweep, config) or step

    def extend_graph(self, step: Step, sweep: Sweep, config: Config, mapping: bool) -> None:
        """After the step's result was taken, since this hands its drift to the graph."""
        if not (self.mapper and self.tracker):
            return
        if not mapping or self.finder:
            self.mapper.leave()
        elif self.tracker.hypothesis.state == TRACKING and not self._opening:
            self.mapper.follow(self.tracker, step, sweep, config)
            if fix := self.receiver.at(sweep.epoch.stamp_ns):
                self.mapper.add_fix(fix, step, sweep.epoch.stamp_ns)

    def finish(self) -> None:
        if self.mapper and self.mapper.collect(self.tracker, finish=True) and self.finder:
            self.finder.restart()  # its trial tracks on points that have moved

    def close(self) -> None:
        for busy in (self.finder, self.mapper and self.mapper.backend):
            if busy:
                busy.close()

    def _new_finder(self, hint: Hint | None, last: Tracker | None) -> Finder:
        return Finder(self.tiles, self._indexes, hint, self._executor, last)

    def _track(self, sweep: Sweep, config: Config, mapping: bool) -> Step | None:
        if self._opening and not self._opening.done and mapping:
            step = self._opening.step(sweep, config)
            self.tracker = self._opening.tracker
            return step
        self._opening = None
        return self.tracker.step(sweep, config, mapping) if self.tracker else None

    def _recover(self, step: Step, sweep: Sweep, config: Config, mapping: bool) -> Step:
        """Beside a tracker that the map has failed, the search runs or a new piece begins."""
        assert self.tracker
        hypothesis = self.tracker.hypothesis
        own = mapping and not self.tiles.surveyed
        if own and hypothesis.interrupted and not hypothesis.carried and hypothesis.unused < _JOLT:
            hypothesis.blame_last_scan()
            return step
        if hypothesis.doubtful and mapping and (own or hypothesis.unused > _PATIENCE):
            step = self._begin_piece(self.tracker, step, sweep, config)
        if self.finder and not self.tracker.hypothesis.doubtful:
            self.finder.close()
            self.finder = None
        elif not self.finder and self.tracker.hypothesis.doubtful:
            hint = None if hypothesis.broken else Hint(step.output.T, _NEARBY, False)
            self.finder = self._new_finder(hint, self.tracker)
        return step

    def _begin_piece(self, tracker: Tracker, step: Step, sweep: Sweep, config: Config) -> Step:
        assert self.mapper
        failed, self._opening = tracker.hypothesis, None
        tracker.close()
        tracker.filter.anchor(1.0, _EXACT)
        self.mapper.begin_piece(step.T_cloud[:3, 3], tracker.filter.take_drift(), failed.carried)
        tracker.begin_piece(step, sweep, config)
        tracker.hypothesis.skip(f"{failed.reason}; a new piece of the map begins")
        return step._replace(output=step.output._replace(covariance=_ORIGIN), shared=_EXACT)

    def _search(self, sweep: Sweep, config: Config) -> Step | None:
        if not self.finder:
            return None
        reference = self.tiles.reference
        if reference and (hint := self.receiver.hint(sweep.epoch.stamp_ns, reference)):
            self.finder.narrow(hint)
        if not (found := self.finder.step(sweep, config)):
            return None
        if self.tracker:
            self.tracker.close()
        (self.tracker, step), self.finder, self._opening = found, None, None
        return step
