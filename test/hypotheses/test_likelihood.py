"""What a view says of a pose, and how the weighted set gathers that."""

import numpy as np
import pytest

from gcvo_ros.geometry import se3
from gcvo_ros.geometry.cloud import Cloud
from gcvo_ros.hypotheses.beams import GONE, GONE_LASTING, HIT, NEW, NEW_LASTING
from gcvo_ros.hypotheses.field import Field
from gcvo_ros.hypotheses.likelihood import log_ratios, outcomes
from gcvo_ros.hypotheses.view import Scan, View
from gcvo_ros.hypotheses.weighted_set import Hypotheses
from gcvo_ros.mapping.storage import load_map

HERE = np.eye(4)[None]
SURE = 1e-6 * np.eye(6)


def wall(x, low, high, spacing=0.02):
    y = np.arange(low, high, spacing)
    return np.column_stack([np.full(len(y), x), y, np.zeros(len(y))])


def field_of(*walls):
    return Field(load_map(np.vstack(walls)).snapshot(), 0.25, 0.0)


def scan_of(*walls, height=0.0):
    return Scan(Cloud(np.vstack(walls), 0.25, True), np.eye(4), np.array([0, 0, height]))


def view_of(*walls, novelty=0.0):
    return View([scan_of(*walls)], np.zeros((6, 6)), novelty)


@pytest.mark.parametrize(
    ("mapped", "seen", "outcome"),
    [
        ([wall(6, -9, 9)], wall(6, -2, 2), HIT),
        ([wall(6, -9, 9), wall(3, -9, 9)], wall(6, -2, 2), HIT),  # what has gone reveals the wall
        ([wall(3, -9, 9)], wall(6, -2, 2), GONE_LASTING),
        ([wall(3, -1.2, 1.2)], wall(6, -2, 2), GONE),
        ([wall(7, -9, 9)], wall(6, -1, 1), NEW),
        ([wall(7, -9, 9)], wall(6, -5, 5), NEW_LASTING),
        ([wall(15, -9, 9)], wall(6, -5, 5), None),  # where the mapper has not looked
    ],
)
def test_beams_hit_the_map_pass_through_it_end_before_it_or_say_nothing(mapped, seen, outcome):
    (shares,) = outcomes(field_of(*mapped), view_of(seen), HERE)
    assert np.flatnonzero(shares > 0.02).tolist() == ([] if outcome is None else [outcome])


def test_what_comes_and_goes_does_not_refute_a_place_and_a_missing_wall_does():
    left, right, pallet = wall(6, -4, 0), wall(6, 0, 4), wall(4.5, 0, 2.7)

    def ratio(mapped, seen):
        return log_ratios(field_of(*mapped), view_of(*seen), HERE)[0]

    perfect = ratio([left, right], [left, right])
    assert perfect > ratio([left, right], [left, pallet]) > 0
    assert perfect > ratio([left, pallet], [left, right]) > 0
    assert ratio([left, wall(4.5, 0, 9)], [left, right]) < -3


def test_the_maps_resolution_and_roughness_are_its_own():
    noise = np.random.default_rng(0).normal(0, 0.1, (180, 3)) * [1, 0, 0]
    fine, coarse = field_of(wall(6, -9, 9)), field_of(wall(6, -9, 9, 0.5))
    assert fine.sigma < 0.04 < 0.06 < field_of(wall(6, -9, 9, 0.1) + noise).sigma < 0.15
    assert coarse.spacing == pytest.approx(0.5)
    on_each = [outcomes(field, view_of(wall(6, -4, 4)), HERE)[0, HIT] for field in (fine, coarse)]
    assert on_each[1] > 0.95 * on_each[0]


def test_a_laser_at_another_height_than_the_grids_does_not_refute_a_place():
    field, own = field_of(wall(6, -9, 9)), scan_of(wall(6, -4, 4), height=2.0)

    def ratio(*others):
        return log_ratios(field, View([own, *others], np.zeros((6, 6))), HERE)[0]

    assert ratio(scan_of(wall(5, -4, 4), height=0.1)) == pytest.approx(ratio())
    assert ratio(scan_of(wall(5, -4, 4), height=2.0)) < 0


def test_standing_still_adds_no_evidence_and_driving_does():
    field, confidences = field_of(wall(6, -9, 9)), []
    for novelty in (0.0, 0.5):
        hypotheses = Hypotheses.of(HERE, SURE, -20.0)
        for _ in range(10):
            hypotheses = hypotheses.updated(field, view_of(wall(6, -4, 4), novelty=novelty))
        confidences.append(hypotheses.place(0)[0])
    assert confidences[0] < 0.1 < 0.99 < confidences[1]


def test_twins_share_the_weight_until_a_view_tells_them_apart():
    field = field_of(wall(6, -4, 4), wall(6, 26, 34), wall(-5, -4, 4), wall(-3, 26, 34))
    twins = Hypotheses.of(np.array([np.eye(4), se3.from_euler(0, 30, 0, 0)]), SURE, 0.0)
    twins = twins.updated(field, view_of(wall(6, -4, 4), novelty=1.0)).pruned(0)
    assert [twins.place(k)[0] for k in range(twins.size)] == pytest.approx([0.5, 0.5], abs=0.05)
    left = twins.updated(field, view_of(wall(-5, -4, 4), novelty=1.0)).pruned(0)
    assert (left.size, left.place(0)[0] > 0.99, abs(left.poses[0, 1, 3]) < 0.1) == (1, True, True)


def test_no_drive_makes_a_kidnap_impossible():
    certain, _ = Hypotheses.of(HERE, SURE, 500.0).leaked(1e-5)
    assert certain.log_odds[0] == pytest.approx(np.log(1e5), abs=0.01)
