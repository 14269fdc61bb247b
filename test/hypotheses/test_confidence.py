"""What `match_confidence` claims."""

import numpy as np

from benchmarks.search import kidnapping
from gcvo_ros.hypotheses.confidence import confidence_of


def test_it_rises_with_the_weight_and_never_claims_more():
    weights = np.r_[0, np.geomspace(1e-6, 0.5), 1 - np.geomspace(0.4, 1e-12), 1, 1 + 1e-15]
    claimed = np.array([confidence_of(weight, False) for weight in weights.tolist()])
    assert (np.diff(claimed) >= 0).all()
    assert (claimed <= weights).all()
    assert (claimed[0], claimed[-1]) == (0, 0.9975)


def test_it_falls_on_the_first_scan_after_a_kidnap_and_returns_with_the_place():
    run = kidnapping(0)
    claimed = np.array([result.match_confidence for result in run.results])
    assert (run.distances > 10).any()
    assert claimed[run.distances > 10].max() < 0.5
    assert min(claimed[19], claimed[-1]) > 0.95
