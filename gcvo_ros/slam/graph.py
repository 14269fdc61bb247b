"""The pose graph: keyframes, what was measured between them, and what ties them to the Earth.

A keyframe is a frame at the vehicle's place, with the axes that the map had when it was made. The
first is fixed. A graph is never changed, so any thread may read one.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from ..estimation.state import axes_of
from ..geometry import se3
from ..geometry.compiled import Array

DRIVEN, CLOSURE, GAP = 0, 1, 2  # tracked from one to the other; recognized; not tracked in between
# `T` is the second keyframe in the first, and `covariance` is along the second's axes.
EDGE = np.dtype([
    ("first", int), ("second", int), ("kind", int), ("T", float, (4, 4)),
    ("covariance", float, (6, 6)),
])  # fmt: skip
# `antenna` is in the keyframe, and `position` in the georeference's coordinate system.
FIX = np.dtype([
    ("keyframe", int), ("antenna", float, 3), ("position", float, 3), ("variances", float, 3),
])  # fmt: skip
VERTICAL = np.dtype([("keyframe", int), ("whiten", float, (3, 3))])  # see verticals.py
_LONGER = 1e6  # m that a gap counts for, on a path


@dataclass(frozen=True)
class Graph:
    poses: Array  # N x 4 x 4
    edges: Array = field(default_factory=lambda: np.zeros(0, EDGE))
    fixes: Array = field(default_factory=lambda: np.zeros(0, FIX))
    verticals: Array = field(default_factory=lambda: np.zeros(0, VERTICAL))

    @classmethod
    def at(cls, place: Array) -> "Graph":
        return cls(np.zeros((0, 4, 4))).extended(place)

    @property
    def ties(self) -> int:
        return len(self.fixes) + len(self.verticals)

    @property
    def places(self) -> Array:
        return self.poses[:, :3, 3]

    def extended(self, place: Array) -> "Graph":
        """With one more keyframe."""
        T = se3.from_quaternion(place, (0, 0, 0, 1))
        return replace(self, poses=np.concatenate([self.poses, T[None]]))

    def joined(
        self, first: int, second: int, kind: int, covariance: Array, about: Array,
        T_second: Array | None = None,
    ) -> "Graph":  # fmt: skip
        """With an edge that puts `second` at `T_second`, or where it is.

        `covariance` is along the map's axes, of a frame at `about` that moves with it.
        """
        T = self.poses[second] if T_second is None else T_second
        covariance = axes_of(T).T @ se3.levered(covariance, T[:3, 3] - about) @ axes_of(T)
        edge = first, second, kind, se3.inverse(self.poses[first]) @ T, covariance
        return replace(self, edges=np.concatenate([self.edges, np.array([edge], EDGE)]))

    def are_joined(self, a: int, b: int) -> bool:
        first, second = self.edges["first"], self.edges["second"]
        return bool((((first == a) & (second == b)) | ((first == b) & (second == a))).any())

    def within(self, keyframe: int, length: float, placeless: bool) -> Array:
        """The keyframes that a path of at most `length` leads to, with no gap in it.

        If the first is `placeless`, it stands for a whole fixed map, and its edges have no length.
        """
        lengths = csgraph.dijkstra(self._lengths(placeless), True, keyframe, limit=length)
        return np.flatnonzero(np.isfinite(lengths))

    @property
    def is_connected(self) -> bool:
        return bool(csgraph.connected_components(self._lengths(False), False)[0] == 1)

    @cached_property
    def pieces(self) -> Array:
        """A label for each keyframe. Only gaps lie between two pieces."""
        tracked = self.edges[self.edges["kind"] != GAP]
        return csgraph.connected_components(self._matrix(tracked, np.ones(len(tracked))), False)[1]

    def relative_covariances(self, keyframe: int, about: Array, placeless: bool) -> Array:
        """Of a frame at `about` that moves with `keyframe`, against each of the others.

        They are summed along the shortest paths, so they are upper bounds.
        """
        edges, count = self.edges, len(self.poses)
        parents = csgraph.dijkstra(
            self._lengths(placeless), True, keyframe, return_predecessors=True
        )[1]
        parents[parents < 0] = keyframe
        J = levers(about - self.places[edges["second"]]) @ turns(self.poses[edges["second"]])
        own, sums = J @ edges["covariance"] @ J.transpose(0, 2, 1), np.zeros((count, 6, 6))
        for child, parent in (("first", "second"), ("second", "first")):
            on_path = parents[edges[child]] == edges[parent]
            sums[edges[child][on_path]] = own[on_path]
        while (parents != keyframe).any():  # each round doubles the part of the path that is summed
            sums, parents = sums + sums[parents], parents[parents]
        return sums

    def _lengths(self, placeless: bool) -> csr_matrix:
        edges = self.edges
        lengths = np.linalg.norm(edges["T"][:, :3, 3], axis=1)
        if placeless:
            lengths[(edges["first"] == 0) | (edges["second"] == 0)] = 0.0
        return self._matrix(edges, lengths + 1e-3 + _LONGER * (edges["kind"] == GAP))

    def _matrix(self, edges: Array, values: Array) -> csr_matrix:
        """Both ways. It is sorted here, since scipy takes ten times as long over that."""
        rows, columns = (
            np.concatenate([edges[a], edges[b]])
            for a, b in (("first", "second"), ("second", "first"))
        )
        order, count = rows.argsort(kind="stable"), len(self.poses)
        starts = rows[order].searchsorted(np.arange(count + 1)).astype(np.int32)
        parts = np.concatenate([values, values])[order], columns[order].astype(np.int32), starts
        return csr_matrix(parts, (count, count))


def hats(vectors: Array) -> Array:
    """`se3.hat` of each row."""
    out = np.zeros((len(vectors), 3, 3))
    out[:, 2, 1], out[:, 0, 2], out[:, 1, 0] = vectors.T
    return out - out.transpose(0, 2, 1)


def levers(arms: Array) -> Array:
    """`se3.lever` of each row."""
    out = np.tile(np.eye(6), (len(arms), 1, 1))
    out[:, :3, 3:] = -hats(arms)
    return out


def turns(poses: Array) -> Array:
    """`axes_of` each pose."""
    out = np.zeros((len(poses), 6, 6))
    out[:, :3, :3] = out[:, 3:, 3:] = poses[:, :3, :3]
    return out
