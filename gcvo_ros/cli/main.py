"""Localize recordings, align clouds and convert maps."""

import argparse
import logging
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from ..config import METHODS
from ..errors import InputError

SCENES = (
    "town",
    "traffic",
    "corridor",
    "round-room",
    "plane",
    "dirt-track",
    "race-track",
    "skid-pad",
)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="gcvo", description=__doc__)
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(
        under: "argparse._SubParsersAction[argparse.ArgumentParser]",
        name: str,
        handler: str,
        text: str,
    ) -> argparse.ArgumentParser:
        sub = under.add_parser(name, help=text, description=text)
        sub.set_defaults(handler=handler)
        return sub

    demo = command(commands, "demo", "demo.demo", "localize a simulated drive, offline")
    demo.add_argument("--out", type=Path, default=Path("out/demo"), metavar="DIR")
    demo.add_argument("--scene", choices=SCENES, default="town")
    demo.add_argument("--seed", type=int, default=0, choices=range(1000), metavar="N")
    demo.add_argument("--prior-map", action="store_true", help="survey the scene first")

    run = command(commands, "run", "run.run", "localize a bag or a folder of scans")
    run.add_argument("input", type=Path, metavar="INPUT")
    run.add_argument("--out", type=Path, required=True, metavar="DIR")
    run.add_argument("--map", metavar="PATH", help="localize on this map, and make none")
    run.add_argument(
        "--initial-pose", type=float, nargs=4, metavar=("X", "Y", "Z", "YAW"), help="in m and rad"
    )
    run.add_argument(
        "--reference", type=Path, metavar="FILE", help="TUM or KITTI poses to compare with"
    )

    align = command(commands, "align", "align.align_files", "align one cloud to another")
    align.add_argument("source", type=Path, metavar="SOURCE")
    align.add_argument("target", type=Path, metavar="TARGET")
    align.add_argument("--initial", type=Path, metavar="FILE", help="a 4x4 matrix, as text")

    for sub in (demo, run, align):
        sub.add_argument("--method", choices=METHODS)
        sub.add_argument("--config", type=Path, metavar="YAML", help="the node's parameter file")
        sub.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")

    maps = commands.add_parser("map", help="inspect and convert maps").add_subparsers(
        required=True, metavar="ACTION"
    )
    info = command(maps, "info", "maps.info", "count a map's points, and give its bounds")
    tile = command(maps, "tile", "maps.tile", "cut a map into tiles that load as they are needed")
    export = command(maps, "export", "maps.export_map", "write a map in another form")
    for sub in (info, tile, export):
        sub.add_argument("path", type=Path, metavar="PATH")
    tile.add_argument("folder", type=Path, metavar="DIR")
    export.add_argument(
        "out",
        type=Path,
        metavar="OUT",
        help=".pcd .ply .las .laz: points; .yaml: Nav2 occupancy; .asc: heights",
    )
    export.add_argument("--surfels", action="store_true", help="surfels in place of points")
    export.add_argument(
        "--resolution", type=float, default=0.0, metavar="M", help="of a grid or surfels"
    )
    export.add_argument(
        "--trajectory", type=Path, metavar="FILE", help="poses to trace free space from"
    )
    for sub in (align, info):
        sub.add_argument("--json", action="store_true")
    return top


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
