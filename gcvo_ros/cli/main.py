"""Localize recordings, align clouds and convert maps."""

import argparse
import logging
import math
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from ..config import METHODS
from ..errors import InputError

SCENES = (
    "town", "traffic", "corridor", "round-room", "plane", "dirt-track", "race-track", "skid-pad",
)  # fmt: skip


def _command(under: Any, name: str, handler: str, text: str) -> argparse.ArgumentParser:
    """`handler` is imported only when it runs, so that --help and errors come at once."""
    sub: argparse.ArgumentParser = under.add_parser(name, help=text, description=text)
    sub.set_defaults(handler=handler)
    return sub


def _path(sub: argparse.ArgumentParser, name: str, metavar: str, text: str, **more: Any) -> None:
    sub.add_argument(name, type=Path, metavar=metavar, help=text, **more)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="gcvo", description=__doc__)
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    demo = _command(commands, "demo", "demo.demo", "localize a simulated drive, offline")
    _path(demo, "--out", "DIR", "for the results; out/demo by default", default=Path("out/demo"))
    demo.add_argument("--scene", choices=SCENES, default="town")
    demo.add_argument("--seed", type=_seed, default=0, metavar="N")
    demo.add_argument("--prior-map", action="store_true", help="survey the scene first")

    run = _command(commands, "run", "run.run", "localize a bag or a folder of scans")
    text = "a bag (folder, .mcap, .db3, .bag) or a folder of scans; several make one map"
    _path(run, "inputs", "INPUT", text, nargs="+")
    _path(run, "--out", "DIR", "for the results", required=True)
    run.add_argument("--map", metavar="PATH", help="localize on this map, and make none")
    pose = "X", "Y", "Z", "YAW"
    run.add_argument("--initial-pose", type=float, nargs=4, metavar=pose, help="in m and rad")
    _path(run, "--reference", "FILE", "TUM or KITTI poses to compare with, or a topic of the bag")
    text = "skip so many seconds of each input"
    run.add_argument("--start", type=_seconds, default=0.0, metavar="S", help=text)
    text = "run only so many seconds of each"
    run.add_argument("--duration", type=_seconds, default=math.inf, metavar="S", help=text)

    align = _command(commands, "align", "align.align_files", "align one cloud to another")
    _path(align, "source", "SOURCE", "the cloud that moves")
    _path(align, "target", "TARGET", "the cloud that stays")
    _path(align, "--initial", "FILE", "a 4x4 matrix, as text")

    for sub in (demo, run, align):
        sub.add_argument("--method", type=str.lower, choices=METHODS)
        _path(sub, "--config", "YAML", "the node's parameter file")
        sub.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")

    text = "compile every kernel now, so that the first start is as quick as any other"
    _command(commands, "compile", "compile.compile_all", text)

    group = commands.add_parser("map", help="inspect and convert maps")
    maps = group.add_subparsers(required=True, metavar="ACTION")
    info = _command(maps, "info", "maps.info", "count a map's points, and give its bounds")
    tile = _command(maps, "tile", "maps.tile", "cut a map into tiles that load as they are needed")
    export = _command(maps, "export", "maps.export_map", "write a map in another form")
    for sub in (info, tile, export):
        _path(sub, "path", "PATH", "a map of any kind")
    _path(tile, "folder", "DIR", "for the tiles")
    _path(export, "out", "OUT", ".pcd .ply .las .laz: points; .yaml: Nav2 occupancy; .asc: heights")
    export.add_argument("--surfels", action="store_true", help="surfels in place of points")
    export.add_argument("--resolution", type=float, default=0.0, metavar="M", help="of a cell")
    _path(
        export, "--trajectory", "FILE", "poses to trace free space from, for a map with no record"
    )
    for sub in (align, info):
        sub.add_argument("--json", action="store_true")
    return top


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 on")
    return int(text)


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds from 0 on")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    log, handler = logging.getLogger("gcvo_ros"), logging.StreamHandler()
    handler.setFormatter(_Plain())
    log.handlers[:] = [handler]
    log.setLevel(logging.INFO)
    module, function = arguments.handler.split(".")
    try:
        return int(getattr(import_module(f"{__package__}.{module}"), function)(arguments))
    except (InputError, OSError) as error:
        print(f"gcvo: error: {error}", file=sys.stderr)
    except ModuleNotFoundError as error:
        print(f"gcvo: error: {error}; install what gcvo_ros's README lists", file=sys.stderr)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return 2


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        start = "\r\033[K" if sys.stderr.isatty() else ""  # over the progress bar
        return start + "warning: " * (record.levelno >= logging.WARNING) + record.getMessage()
