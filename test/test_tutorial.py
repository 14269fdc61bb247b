"""The tutorial's commands, as they stand on the page."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
NUMBER = r"\d+(?:\.\d+)?"


def test_in_a_plain_shell_the_commands_print_what_the_page_shows(tmp_path):
    blocks = re.findall(r"```(sh)?\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    typed = [text for shell, text in blocks if shell and "ros2 " not in text]
    shown = [line for shell, text in blocks if not shell for line in text.splitlines()]
    (tmp_path / "benchmarks").symlink_to(ROOT / "benchmarks")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "Makefile").write_text("setup:\n")  # it has been done: these tests run in .venv
    plain = os.environ | {"PATH": os.defpath}
    done = subprocess.run(
        ["bash", "-ec", "".join(typed)], cwd=tmp_path, env=plain, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    printed = iter(done.stdout.splitlines())
    assert len(shown) > 8
    for expected in shown:
        form = re.sub(NUMBER, "", expected)
        line = next((line for line in printed if re.sub(NUMBER, "", line) == form), None)
        assert line, f"{expected!r} is not in {done.stdout}"
        found, wanted = ([*map(float, re.findall(NUMBER, text))] for text in (line, expected))
        assert found == pytest.approx(wanted, rel=0.25, abs=0.005), (line, expected)
    assert (tmp_path / "out/tutorial/office.pgm").exists()
