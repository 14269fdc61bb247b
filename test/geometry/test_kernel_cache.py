"""A damaged or read-only cache must cost no more than compiling."""

import os
import subprocess
import sys

import pytest

from gcvo_ros.geometry.kernel_cache import _writable_copy

MODULE = """
from gcvo_ros.geometry.compiled import kernel

@kernel
def twice(x):
    return 2 * x

print(twice(2), twice(0.25), sum(twice.stats.cache_hits.values()))
"""


def start(folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, folder / "module.py"]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def output(process):
    return process.communicate()[0].split()


def swap(files):
    for file, content in zip(files, [file.read_bytes() for file in files[::-1]], strict=True):
        file.write_bytes(content)


def cut(files):
    for file in files:
        os.truncate(file, file.stat().st_size // 2 * (file.suffix == ".nbc"))


@pytest.mark.parametrize(("spoil", "suffix"), [(cut, "nbi"), (cut, "nbc"), (swap, "nbc")])
def test_a_cache_heals_after_a_power_cut_or_two_starts_at_once(tmp_path, spoil, suffix):
    (tmp_path / "module.py").write_text(MODULE)
    assert output(start(tmp_path)) == ["4", "0.5", "0"]
    spoil(sorted(tmp_path.rglob(f"*.{suffix}")))
    assert output(start(tmp_path)) == ["4", "0.5", "0"]
    assert [output(each) for each in (start(tmp_path), start(tmp_path))] == [["4", "0.5", "2"]] * 2


def test_a_new_kernel_may_call_one_from_the_cache(tmp_path):
    (tmp_path / "old.py").write_text(MODULE)
    (tmp_path / "module.py").write_text("import old\n")
    output(start(tmp_path))
    caller = "from old import kernel, twice\nprint(kernel(lambda x: twice(twice(x)))(3))"
    (tmp_path / "module.py").write_text(caller)
    assert output(start(tmp_path)) == ["4", "0.5", "2", "12"]


def test_a_read_only_cache_is_used_through_a_copy(tmp_path):
    (file := tmp_path / "geometry/a.nbi").parent.mkdir()
    file.write_text("compiled")
    file.chmod(0o444)
    copy = _writable_copy(tmp_path) / "geometry/a.nbi"
    assert copy.read_text() == "compiled" and copy.stat().st_mode & 0o200


UNCOMPILED = """
import gc
from gcvo_ros import Config
from gcvo_ros.geometry.kernel_cache import HealingCache
from gcvo_ros.warmup import warm_up

warm_up(Config(), searching=True)
for each in gc.get_objects():
    if type(each).__name__ == "CPUDispatcher" and isinstance(each._cache, HealingCache):
        print(each.py_func.__module__ * (not each.signatures))
"""


def test_the_warm_up_reaches_every_kernel_of_the_default_method():
    found = subprocess.check_output([sys.executable, "-c", UNCOMPILED], text=True)
    assert found.count("\n") > 80
    of_other_methods = {f"gcvo_ros.registration.{name}" for name in ("gcvo1", "neighbourhoods")}
    assert set(found.split()) <= of_other_methods
