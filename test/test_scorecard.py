"""The scorecard tells a loss from noise, resumes, and writes the page that is committed."""

import json
import math

import numpy as np
import pytest

from benchmarks.scorecard import __main__ as scorecard
from benchmarks.scorecard import page, results
from benchmarks.scorecard.figures import figure_of, is_worse, text_of
from benchmarks.scorecard.model import Call, Column, Row, Table, fact, percent, share
from benchmarks.situations.cases import STARTS
from benchmarks.situations.kinds import KINDS
from benchmarks.situations.measures import of_draw
from benchmarks.situations.surveys import Survey
from benchmarks.tables import OUTSIDE, TABLES
from gcvo_ros.formats.nav2 import read_nav2
from gcvo_ros.geometry import se3
from gcvo_ros.sim.vehicle import Drive

RIGHT, ERROR, TRACKING = share("right", "Right"), Column("cm", "Error"), percent("on", "Tracking")


def worse(column, new, old, is_sample=True):
    return is_worse(column, figure_of(column, new), figure_of(column, old), is_sample)


@pytest.mark.parametrize(
    ("column", "draw"),
    [
        (RIGHT, lambda rng, loss: rng.random(20) > 0.05 + 0.75 * loss),
        (ERROR, lambda rng, loss: rng.lognormal(loss, 0.5, 20)),
        (TRACKING, lambda rng, loss: rng.normal(90 - 15 * loss, 8, 20)),
    ],
    ids=["share", "median", "mean"],
)
def test_fresh_draws_of_the_same_are_seldom_worse_and_those_of_a_loss_mostly_are(column, draw):
    rng = np.random.default_rng(0)
    assert sum(worse(column, draw(rng, 0), draw(rng, 0)) for _ in range(300)) <= 2
    assert sum(worse(column, draw(rng, 1), draw(rng, 0)) for _ in range(50)) >= 45
    assert not any(worse(column, draw(rng, 0), draw(rng, 1)) for _ in range(50))


def test_a_recording_is_worse_only_beyond_the_range_of_its_committed_runs():
    assert worse(ERROR, [1.7], [1.15, 1.17, 1.2], is_sample=False)
    assert not worse(ERROR, [1.4], [0.9, 1.17, 1.5], is_sample=False)
    assert worse(ERROR, [math.inf], [1.0], is_sample=False)
    assert worse(RIGHT, [False], [True] * 3, is_sample=False)
    assert not worse(fact("ms", "Time"), [90.0], [1.0], is_sample=False)


def test_a_share_has_wilsons_interval_and_a_draw_may_have_nothing_to_say():
    figure = figure_of(RIGHT, [True] * 18 + [False] * 2 + [math.nan])
    assert text_of(RIGHT, figure, is_sample=True) == "18 of 20 (70 to 97 %)"


def test_the_committed_page_is_that_of_the_committed_figures_and_has_every_row():
    known = results.written()
    assert page.FILE.read_text() == page.page(TABLES, known, OUTSIDE)
    is_apart = {f"{table.name}/{row.name}": table.apart for table in TABLES for row in table.rows}
    assert {name for name, apart in is_apart.items() if not apart} <= set(known) <= set(is_apart)
    assert set(STARTS) < set(KINDS)


def test_it_writes_resumes_skips_without_data_and_fails_on_a_loss(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(results, "FILE", tmp_path / "results.json")
    monkeypatch.setattr(page, "FILE", tmp_path / "results.md")
    monkeypatch.setattr(scorecard, "ROOT", tmp_path)
    monkeypatch.setattr(results, "committed", results.written)
    monkeypatch.delenv("GCVO_DATA", raising=False)
    monkeypatch.delenv("GCVO_REQUIRE_ALL", raising=False)
    call = Call(of_draw, ("parked-no-wheels",), (1, 0, 0))
    rows = [Row("parked", [call]), Row("real", [call], ("data",))]
    tables, arguments = (
        [Table("kinds", "Kinds", "Words.", [RIGHT], rows)],
        ["--keep", str(tmp_path)],
    )
    assert scorecard.main(arguments, tables) == 0
    assert "skipped without GCVO_DATA: 1 rows of kinds" in capsys.readouterr().out
    assert "| parked | 1 of 1 |\n| real | not run |" in page.FILE.read_text()
    (kept,) = tmp_path.glob("*/*.json")
    kept.write_text(json.dumps({"right": False}))  # which a run that resumes does not measure again
    assert scorecard.main(arguments, tables) == 1
    assert "kinds/parked: Right 0 of 1 committed: 1 of 1" in capsys.readouterr().out


def test_one_seed_runs_alone_and_leaves_its_report(tmp_path, gcvo):
    assert scorecard.main(["nodding-laser", "--seed", "1", "--report", str(tmp_path)]) == 0
    assert json.loads((tmp_path / "run/summary.json").read_text())["error"]["ate_m"] < 0.03
    assert (tmp_path / "run/report.html").exists()


def test_a_bent_grid_in_its_own_frame_has_its_walls_where_the_true_poses_see_them(tmp_path):
    drive = Drive.through("office", 2, beams=1, columns=360, laser=True, distorted=False, noise=0)
    survey, frame = Survey(5, bend=0.1, thickness=0.3), drive.frame(3.0)
    survey.write(drive, tmp_path)
    grid, near = read_nav2(tmp_path / "map.yaml"), np.hypot(*frame.points.T[:2]) < 6
    T = survey.placed(frame.T_map_base[None])[0] @ drive.T_base_sensor
    for scale, cells, least in ((1.01, grid.occupied, 0.85), (0.8, grid.free, 0.97)):
        points = se3.transform(T, scale * frame.points[near, :3].astype(float))
        assert cells[tuple(grid.coordinates(points).astype(int).T[::-1])].mean() > least
