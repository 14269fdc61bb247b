"""The record of free space: the beams of some scans from above, each kept with its keyframe."""

import base64
import math
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ..geometry.compiled import Array

OPEN, HIT, DRIVEN = 0, 1, 2  # a beam ends on the ground or on a thing; the vehicle came that way
UNIT = 0.01  # m, of the ends
REACH = 300.0  # m; an int16 holds no more of those
_PATCH = 16.0  # voxels: the side of a square in which the fans are counted
_MOST = 32  # in one, so that the record grows with the area and not with the time

Placement = tuple[float, float, float]  # x, y and yaw in the map


@dataclass(frozen=True, eq=False)
class Fan:
    """All is along its keyframe's axes."""

    keyframe: int
    origin: tuple[float, float, float]  # of the sensor
    heading: float
    voxel: float
    ends: Array  # N x 3 int16: x and y from the origin, and what is there; in order of bearing

    def apart(self, other: "Fan") -> float:
        """In voxels. A turn counts as at four of those."""
        turn = abs(math.remainder(self.heading - other.heading, math.tau))
        return math.dist(self.origin, other.origin) / self.voxel + 4 * turn


class Fans:
    """It is `whole` if it goes back to the map's first scan. `poses` are the keyframes'."""

    def __init__(self, poses: Array, whole: bool) -> None:
        self.poses, self.whole, self.edits = poses, whole, 0
        self._patches: dict[tuple[int, ...], tuple[Fan, ...]] = {}  # the oldest first

    def __bool__(self) -> bool:
        return bool(self._patches)

    def add(self, fan: Fan) -> None:
        """In a full patch it replaces the nearest of the older half, so what has gone fades."""
        key = fan.keyframe, *(round(value / (_PATCH * fan.voxel)) for value in fan.origin[:2])
        fans = self._patches.get(key, ())
        old = min(fans[: _MOST // 2], key=fan.apart) if len(fans) >= _MOST else None
        self._patches[key] = *(each for each in fans if each is not old), fan
        self.edits += 1

    def copy(self) -> "Fans":
        copy = Fans(self.poses, self.whole)
        copy._patches = dict(self._patches)
        return copy

    def placed(self, box: Array) -> dict[Fan, Placement]:
        """Those whose sensor was within those two corners."""
        patches = [*self._patches.values()]
        places = self._placements([patch[0] for patch in patches])[:, :2]
        margins = 2 * _PATCH * np.reshape([patch[0].voxel for patch in patches], (-1, 1))
        near = ((places >= box[0] - margins) & (places <= box[1] + margins)).all(axis=1)
        fans = [fan for patch in compress(patches, near.tolist()) for fan in patch]
        rows = self._placements(fans)
        inside = ((rows[:, :2] >= box[0]) & (rows[:, :2] <= box[1])).all(axis=1).tolist()
        return dict(compress(zip(fans, map(tuple, rows.tolist()), strict=True), inside))

    def described(self) -> dict[str, Any]:
        """As docs/maps.md specifies."""
        fans = self._all()
        rows = [[f.keyframe, *f.origin, f.heading, f.voxel, len(f.ends)] for f in fans]
        ends = b"".join(fan.ends.astype("<i2").tobytes() for fan in fans)
        return {"whole": self.whole, "fans": rows, "ends": base64.b64encode(ends).decode()}

    @classmethod
    def restored(cls, stored: dict[str, Any], poses: Array) -> "Fans":
        self, first = cls(poses, bool(stored["whole"])), 0
        ends = np.frombuffer(base64.b64decode(stored["ends"]), "<i2").reshape(-1, 3).copy()
        for keyframe, x, y, z, heading, voxel, count in stored["fans"]:
            sound = 0 <= keyframe < len(poses) and 0 < count <= len(ends) - first and voxel > 0
            if not (sound and math.isfinite(x + y + z + heading + voxel)):
                raise ValueError("a fan does not fit the keyframes or the ends")
            self.add(Fan(int(keyframe), (x, y, z), heading, voxel, ends[first : first + count]))
            first += count
        return self

    def _all(self) -> list[Fan]:
        return [fan for fans in self._patches.values() for fan in fans]

    def _placements(self, fans: list[Fan]) -> Array:
        poses = self.poses[[fan.keyframe for fan in fans]]
        origins = np.reshape([(*fan.origin, 1.0) for fan in fans], (-1, 4))
        places = np.einsum("nij,nj->ni", poses[:, :2], origins)
        return np.column_stack([places, np.arctan2(poses[:, 1, 0], poses[:, 0, 0])])
