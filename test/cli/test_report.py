"""What a run says of itself."""

import json
import os
import re
import subprocess

import numpy as np
import pytest
from helpers.scenes import save, town
from helpers.wire import wire

from gcvo_ros import Result
from gcvo_ros.cli.comparison import Frame, compared
from gcvo_ros.cli.journal import Journal
from gcvo_ros.cli.verdict import verdict
from gcvo_ros.formats.trajectory import Trajectory
from gcvo_ros.geometry import se3
from gcvo_ros.sensors.messages import Scan
from gcvo_ros.sensors.reading import Reading

SOUND = {"scans": 100, "refused": {}, "distance_m": 10.0}
DRIVER = """<script>
const plot = document.getElementById("viewer"), step = plot.layout.sliders[0].steps[12];
const before = plot.data[3].x[0];
Plotly.update(plot, ...step.args).then(() => document.title =
  [plot.querySelectorAll("canvas").length, plot.data[3].x[0] - before, plot.layout.title.text]);
</script>"""


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    drive, readings, truth, _ = town(2.0)
    stamps = [reading.scan.stamp_ns for reading in readings]
    true = [(t, "/truth", wire.odometry(t, T)) for t, T in zip(stamps, truth, strict=True)]
    rows = sorted([*wire.drive(drive), *true], key=lambda row: row[0])
    return wire.bag(tmp_path_factory.mktemp("bags") / "a", rows)


def summary_of(out):
    return json.loads((out / "summary.json").read_text())


def journal_of(states, xs=None, pitch=0.0):
    journal = Journal()
    for k, state in enumerate(states):
        T = se3.from_euler(0, 0, 0, 0, pitch) @ se3.from_euler(
            0.1 * k if xs is None else xs[k], 0, 0, 0
        )
        result = Result(k * 10**8, state, "why", T, twist=np.eye(6)[0], covariance=1e-6 * np.eye(6))
        journal.add(Reading("", Scan(k * 10**8, "", np.zeros((0, 3)))), result, 0.0, 0)
    return journal


@pytest.mark.parametrize(
    ("states", "more", "expected"),
    [
        (["searching"] * 20 + ["tracking"] * 80, {}, "good"),
        (["searching"] * 94 + ["tracking"] * 6, {}, "failed"),
        (["tracking"] * 40 + ["coasting"] * 60, {}, "failed"),
        (["tracking"] * 80 + ["coasting"] * 20, {}, "doubtful"),
        (["tracking"] * 99 + ["lost"], {}, "doubtful"),
        (["tracking"] * 100, {"pieces": 2}, "doubtful"),
        (["tracking"] * 100, {"refused": {"malformed": 30}}, "doubtful"),
        (["tracking"] * 100, {"error": {"ate_m": 3.0}}, "doubtful"),
    ],
)
def test_the_verdict_has_a_reason_unless_it_is_good(states, more, expected):
    found = verdict(SOUND | more, journal_of(states), [])
    assert (found["verdict"], bool(found["reasons"])) == (expected, expected != "good")


def test_the_distance_leaves_out_a_jump():
    xs = 0.1 * np.arange(50) + 30 * (np.arange(50) > 20)
    assert journal_of(["tracking"] * 50, xs).distance() == pytest.approx(4.9)


def test_a_map_that_an_imu_has_left_tilted_does_not_score_as_perfect():
    level, tilted = (journal_of(["tracking"] * 100, pitch=pitch) for pitch in (0.0, np.pi / 6))
    reference = Trajectory(0.1 * np.arange(100), level.column("T_map_base"))
    found, _ = compared(tilted, None, reference, Frame(is_own=True, is_level=True))
    assert found["error"]["tilt_deg"] == pytest.approx(30) and found["error"]["ate_m"] > 2
    assert "tilted by 30.0 degrees" in verdict(SOUND | found, tilted, [])["reasons"][0]
    found, _ = compared(tilted, None, reference, Frame(is_own=True, is_level=False))
    assert found["error"]["ate_m"] < 1e-6


def test_a_part_of_a_bag_runs_against_one_of_its_topics(tmp_path, gcvo, bag):
    part = "--start", 0.5, "--duration", 1, "--reference", "/truth"
    status, out, _ = gcvo("run", bag, "--out", tmp_path, *part)
    summary = summary_of(tmp_path)
    assert (status, summary["scans"], summary["error"]["poses"]) == (0, 10, 10)
    assert summary["error"]["ate_m"] < 0.1
    assert out.splitlines()[-1].split() == ["verdict", "good"] and summary["warnings"] == []
    assert summary["sensors"]["/points"] == {"used": True, "why": "used for 10 scans"}
    assert "/truth" not in summary["sensors"]
    for more, words in ((("--start", 9), "--start"), (("--reference", "/gt"), "/odom, /truth")):
        status, _, err = gcvo("run", bag, "--out", tmp_path, *more)
        assert status == 2 and words in err


def test_a_failed_run_says_so_first_in_the_report_and_last_in_the_terminal(tmp_path, gcvo, bag):
    other = save(tmp_path / "m.pcd", town(2.0, seed=4)[3])
    status, out, _ = gcvo("run", bag, "--out", tmp_path, "--map", other)
    summary, page = summary_of(tmp_path), (tmp_path / "report.html").read_text()
    assert (status, summary["verdict"]) == (1, "failed")
    assert "only 0 of 20 scans" in out.splitlines()[-1] and "never" in summary["warnings"][0]
    assert page.index("Verdict: failed") < page.index("never localized") < page.index("<img")
    assert not summary["sensors"]["/truth"]["used"]


def test_in_a_browser_with_no_network_the_slider_moves_the_scan(tmp_path, gcvo, bag, browser):
    assert gcvo("run", bag, "--out", tmp_path)[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert len(page) < 15e6 and not re.search(r"<(script|link)[^>]* (src|href)=", page[:5000])
    (driven := tmp_path / "driven.html").write_text(page + DRIVER)
    flags = "headless no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync disable-quic enable-unsafe-swiftshader use-angle=swiftshader dump-dom"
    flags += " no-sandbox" * (os.geteuid() == 0) + " virtual-time-budget=5000"
    command = [browser, *(f"--{flag}" for flag in flags.split()), driven.as_uri()]
    command += [f"--user-data-dir={tmp_path / 'profile'}", "--host-resolver-rules=MAP * ~NOTFOUND"]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=180).stdout
    canvases, moved, title = re.search("<title>(.*?)</title>", shown)[1].split(",")
    truth = town(2.0)[2]
    assert int(canvases) > 0 and title == "scan 13: tracking"
    assert float(moved) == pytest.approx(truth[12, 0, 3] - truth[0, 0, 3], abs=0.3)
