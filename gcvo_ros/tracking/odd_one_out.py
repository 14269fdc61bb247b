"""When a scan's fit and the prediction disagree, either the sensors are wrong or things have moved.

A thing that moves is one witness, however many its points, and a small thing is a poor one. All the
small things that are near count as one: a crowd. The wheels and the IMU are further witnesses.
"""

import math
from typing import NamedTuple

import numpy as np

from ..estimation.prediction import FIT_NOISE, IMU, ODOMETRY, UNSEEN, Prediction
from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.linear import inverse_of_sum
from ..geometry.shapes import means
from ..geometry.things import FURNITURE, things_in
from ..registration.criterion import MIXTURE, OUTLIER, linearize
from ..registration.fit import finish, register
from ..registration.gcvo import surfel_pairs, surfels_at
from ..registration.methods import DEFAULT
from ..registration.observability import facing
from ..registration.pairs import FINE, Target
from ..registration.selection import least_upright
from ..registration.solver import Prior
from .matcher import Match

MOVED = 0.25  # the share of what is far that can move between two scans
_CROWD = -math.log(3e-3)  # by the probability that most of what is near moves together, on one scan
_ONE_MOVES = 0.1  # the probability that one thing does, of the size of a piece of furniture
_SURPRISING = 3.9  # half a chi-square in the plane, at a probability of 0.05
_INDEPENDENT = 0.5  # the share of a surfel's evidence that its neighbours do not have too
_LOOSER = UNSEEN * [FIT_NOISE, FIT_NOISE, 1, 1, 1, FIT_NOISE]  # wheels do not feel a bump


def middle_range(cloud: Cloud) -> float:
    """Half of what is upright lies nearer than this, in the plane."""
    own = surfels_at(cloud, FINE)
    ranges = np.hypot(own["x"], own["y"])[own["zz"] >= least_upright(cloud)]
    return float(np.median(ranges)) if len(ranges) else 0.0


def beyond(points: Array, metres: float) -> Array:
    return points[np.hypot(points[:, 0], points[:, 1]) >= metres]


class Overruling(NamedTuple):
    far: Match  # the fit of the far half, near the prediction
    contested: bool  # more than one thing must have moved for it, so the wheels are in doubt


def overruling(match: Match, prediction: Prediction, target: Target) -> Overruling | None:
    """Unless `match` is the likelier."""
    T = prediction.pose(predicted := prediction.likeliest)
    has_wheels = ODOMETRY in predicted.sources  # else it only repeats what the scans have said
    if prediction.penalty(match.fit.T, predicted, FIT_NOISE if has_wheels else 1.0) < _SURPRISING:
        return None
    cloud, split = match.cloud, middle_range(match.cloud)
    far = Cloud(beyond(cloud.points, split), cloud.voxel, cloud.flat)
    information = inverse_of_sum(predicted.state.P, np.diag(_LOOSER))
    prior = Prior(T, information, match.prior.free)
    fit = finish(register(DEFAULT, far, target, T, prior, (FINE,)), far, target, prior, False)
    # A far half that sides with the rest is not followed, so the wheels' own pose is at stake.
    # That of a 2D laser is a few surfels, which stray from the wheels by chance.
    strays = prediction.penalty(fit.T, predicted, FIT_NOISE) > _SURPRISING
    sides = has_wheels and strays and not cloud.flat
    leads, tells = _leads(cloud, target, match.fit.T, T if sides else fit.T)
    is_far = np.hypot(*means(surfels_at(cloud, FINE))[:, :2].T) >= split
    agrees = fit.quality.inlier_ratio > (1 - MOVED) * match.fit.quality.inlier_ratio
    if has_wheels and (agrees or IMU in predicted.sources):
        evidence = _by_things(cloud, leads * tells, split)
    else:  # the prediction stands alone, so nothing far is taken to have moved
        near = leads[tells & ~is_far].sum()
        evidence = leads[is_far].sum() + (min(near, _CROWD) if has_wheels else near)
    if evidence >= prediction.odds_against(match.fit.T):
        return None
    alone = IMU not in predicted.sources
    return Overruling(
        Match(fit, prior, far, match.path), alone and evidence > -math.log(_ONE_MOVES)
    )


def _leads(cloud: Cloud, target: Target, A: Array, B: Array) -> tuple[Array, Array]:
    """Each surfel's log odds of pose `A` over `B`, and whether it faces the way between them."""
    apart = se3.difference(A, B)
    apart /= se3.displacement(apart, cloud.radius / 2) + 1e-9
    (at_a, faces_a), (at_b, faces_b) = (_testimony(cloud, target, T, apart) for T in (A, B))
    return _INDEPENDENT * (at_a - at_b), faces_a | faces_b


def _by_things(cloud: Cloud, leads: Array, near: float) -> float:
    """The sum of the surfels' log odds, where each face of a thing may have moved as a whole."""
    own, gap = surfels_at(cloud, FINE), 2 * cloud.voxel
    places, upright, sizes = means(own), own["zz"] >= least_upright(cloud), np.zeros(len(own))
    things, lengths = things_in(places[upright], gap)
    sizes[upright] = lengths[things]
    in_crowd = (sizes < FURNITURE) & (np.hypot(places[:, 0], places[:, 1]) < near)
    tell = leads != 0
    faces, widths = things_in(places[tell], gap)
    most = -math.log(_ONE_MOVES) * np.maximum(widths / FURNITURE, 1)
    votes = np.bincount(faces, leads[tell]).clip(-most, most)
    crowd = np.bincount(faces, ~in_crowd[tell]) == 0
    people = min(votes[crowd].sum(), _CROWD)
    return float(votes[~crowd].sum() + people)


def _testimony(cloud: Cloud, target: Target, T: Array, twist: Array) -> tuple[Array, Array]:
    """Each surfel's log likelihood, and whether it can tell a motion along `twist`.

    Others may only seem to: the pattern of the beams on a wall matches itself at a standstill.
    """
    system = linearize(pairs := surfel_pairs(cloud, target, T, FINE), T, MIXTURE)
    values = np.log1p(np.minimum(system.pulls["mass"], 1.0) / OUTLIER)
    return values, facing(pairs, system, T, twist)
