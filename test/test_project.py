"""The shape of the project: its layers, what it declares, and its generated files."""

import ast
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest
from packaging.requirements import Requirement

import gcvo_ros
from gcvo_ros import Config
from gcvo_ros.formats.settings import file_settings

ROOT = Path(__file__).parent.parent
LAYERS = [
    "errors",
    "config",
    "geometry",
    "formats",
    "sensors",
    "recordings",
    "sim registration mapping estimation",
    "tracking",
    "search result resume pair",
    "hypotheses",
    "slam",
    "supervisor upkeep",
    "localizer",
    "rehearsals",
    "warmup",
    "cli ros __init__",
]
ROS = r"rclpy|tf2_ros|\w+_msgs(_py)?|\w+_interfaces|std_srvs|bond|launch(_ros)?|ament_index_python"
DISTRIBUTIONS = {
    "yaml": "pyyaml",
    "PIL": "pillow",
    "lzf": "python-neo-lzf",
    "tf2_ros": "tf2_ros_py",
}


def imports():
    """(the part of the package, whether the import is of the package, the name imported)"""
    for path in (ROOT / "gcvo_ros").rglob("*.py"):
        parts = path.relative_to(ROOT / "gcvo_ros").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((parts[0], False, alias.name.split(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level in (0, len(parts)):
                yield parts[0], node.level > 0, node.module.split(".")[0]


def test_imports_point_one_way_and_only_the_node_knows_ros():
    rank = {name: k for k, names in enumerate(LAYERS) for name in names.split()}
    for part, own, name in imports():
        if own:
            assert rank[name] < rank[part], (part, name)
        else:
            assert part == "ros" or not re.fullmatch(ROS, name), (part, name)


def test_all_that_is_imported_is_declared():
    for name in {name for _, own, name in imports() if not own} - sys.stdlib_module_names:
        where = (ROOT / ("package.xml" if re.fullmatch(ROS, name) else "setup.py")).read_text()
        assert re.search(rf'[">]{DISTRIBUTIONS.get(name, name)}\b', where), name


def test_the_launch_files_need_nothing_that_only_pip_installs():
    """`ros2 launch` runs them in the system's Python, and not in the node's."""
    actions = ROOT / "gcvo_ros/ros/launch_actions.py"  # it needs launch, and only what follows
    assert re.findall(r"^from (\.\S*)", actions.read_text(), re.MULTILINE) == [".launching"]
    text = "".join(path.read_text() for path in ROOT.glob("launch/*.py"))
    ours = set(re.findall(r"^from (gcvo_ros\S*)", text, re.MULTILINE))
    ours.remove("gcvo_ros.ros.launch_actions")
    code = f"import sys, {', '.join(ours)}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "gcvo_ros.config" in loaded
    assert not loaded & {"numba", "scipy", "rosbags", "laspy"}


def test_every_public_name_loads():
    assert [getattr(gcvo_ros, name).__name__ for name in dir(gcvo_ros)] == gcvo_ros.__all__


def test_the_sample_file_and_the_reference_table_are_current():
    script = runpy.run_path(str(ROOT / "scripts/settings.py"))
    assert (ROOT / "config/localizer.yaml").read_text() == script["sample"]()
    assert (ROOT / "docs/settings.md").read_text() == script["page"]()
    assert Config(**file_settings(ROOT / "config/localizer.yaml")) == Config()


@pytest.mark.parametrize("name", ["nav2", "robot_localization"])
def test_the_other_sample_files_load(name):
    assert Config(**file_settings(ROOT / f"config/{name}.yaml")) != Config()


def test_every_link_in_the_docs_leads_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / link if link else page
            assert target.exists(), (page.name, link)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, (page.name, link, anchor)


def test_the_built_wheel_runs_outside_the_checkout(tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "out"))
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target, source],
        check=True,
    )
    shutil.rmtree(source)
    command = [target / "bin/gcvo", "map", "info", ROOT / "test/samples/map-v1.pcd"]
    assert b"points    3" in subprocess.check_output(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(target)}
    )
    shipped = {path.name for path in target.rglob("*")}
    assert {path.name for path in ROOT.glob("gcvo_ros/**/*.py")} <= shipped
    assert {"localizer.launch.py", "localizer.rviz", "package.xml", "gcvo_localizer"} <= shipped


@pytest.mark.parametrize(
    ("python", "system", "replaced"),
    [
        ("3.10", "numpy=1.21.5 scipy=1.8.0 matplotlib=3.5.1 coverage=6.2", 4),
        ("3.12", "coverage=7.4.4 numpy=1.26.4 scipy=1.11.4 matplotlib=3.6.3", 1),
    ],
    ids=["Ubuntu 22.04", "Ubuntu 24.04"],
)
def test_pip_replaces_the_system_packages_that_fail_beside_numba_and_no_others(
    monkeypatch, python, system, replaced
):
    declared = {}
    monkeypatch.setitem(sys.modules, "setuptools", Mock(setup=declared.update))
    runpy.run_path(str(ROOT / "setup.py"))
    versions = dict(item.split("=") for item in system.split())
    refused = {
        needed.name
        for needed in map(Requirement, declared["install_requires"])
        if needed.name in versions and versions[needed.name] not in needed.specifier
        if not needed.marker or needed.marker.evaluate({"python_version": python})
    }
    assert refused == set([*versions][:replaced])
