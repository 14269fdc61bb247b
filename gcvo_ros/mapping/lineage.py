"""A save replaces only what the map descends from. Any other map is kept beside it, dated.

A map descends from the files that it was loaded from or saved to, for as long as they stay as they
were. Nothing of this is stored, so it holds for the maps of every format and of other tools.
"""

import filecmp
import itertools
import logging
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..formats.files import naming, read_text, replacing, write_text
from .snapshot import Lineage, Revision
from .tile_folder import INDEX, tile_files

_log = logging.getLogger(__name__)


def revisions(files: Sequence[Path]) -> set[Revision]:
    """Of those files that have content."""
    states = [file.stat() for file in files if file.is_file()]
    return {(state.st_ino, state.st_size, state.st_mtime_ns) for state in states if state.st_size}


@contextmanager
def keeping_other_maps(lineage: Lineage, *files: Path) -> Iterator[None]:
    """Around a save that replaces `files`: a point file, an index, or a grid's YAML and image."""
    with naming(files[0]):
        is_other = not revisions(files) <= lineage
        copies = _dated_copies(files) if is_other else {}
    try:
        yield
        lineage |= revisions(files)
    finally:
        if copies:
            _settle(copies)


def _dated_copies(files: Sequence[Path]) -> dict[Path, Path]:
    """Each file's copy. The map stays in its place too, until the save replaces it."""
    present = [file for file in files if file.is_file()]
    date = time.strftime("%Y%m%d-%H%M%S", time.localtime(present[0].stat().st_mtime))
    for count in itertools.count(1):
        label = date if count == 1 else f"{date}-{count}"
        if not any(_map_of(_dated(file, label)).exists() for file in files):
            break
    copies = {file: _dated(file, label) for file in present}
    try:
        for file, copy in reversed(copies.items()):
            for tile in tile_files(file.parent) if file.name == INDEX else ():
                _link(tile, copy.with_name(tile.name))
            if _names_an_image(file, copies):
                write_text(copy, _with_the_kept_image(file, copies))
            else:
                _link(file.resolve(), copy)
    except BaseException:
        _remove(copies)
        raise
    return copies


def _dated(file: Path, label: str) -> Path:
    if file.name == INDEX:
        folder = file.parent.resolve()
        return folder.with_name(f"{folder.name}-{label}") / INDEX
    return file.with_name(f"{file.stem}-{label}{file.suffix}")


def _map_of(file: Path) -> Path:
    """The path that a user loads."""
    return file.parent if file.name == INDEX else file


def _link(file: Path, copy: Path) -> None:
    """A hard link takes no time and no room. Saves replace files, and never write into them."""
    copy.parent.mkdir(exist_ok=True)
    try:
        os.link(file, copy)
    except OSError:  # FAT has none
        with file.open("rb") as source, replacing(copy) as target:
            shutil.copyfileobj(source, target)


def _names_an_image(file: Path, copies: dict[Path, Path]) -> bool:
    return file.suffix != ".pgm" and file.with_suffix(".pgm") in copies


def _with_the_kept_image(described: Path, copies: dict[Path, Path]) -> str:
    image = described.with_suffix(".pgm")
    text = read_text(described) if described.stat().st_size else ""
    return text.replace(image.name, copies[image].name)


def _settle(copies: dict[Path, Path]) -> None:
    """Name the kept map; or drop it, if the save has failed or has written the very same."""

    def is_same(file: Path, copy: Path) -> bool:
        if _names_an_image(file, copies):
            return _with_the_kept_image(file, copies).encode() == copy.read_bytes()
        return filecmp.cmp(file, copy, shallow=False)

    if all(is_same(file, copy) for file, copy in copies.items()):
        _remove(copies)
        return
    path, kept = map(_map_of, next(iter(copies.items())))
    _log.warning(
        "%s held another map, which is kept as %s. To continue that one, start with map_path "
        "(--map) set to it and with mapping set to true", path, kept,
    )  # fmt: skip


def _remove(copies: dict[Path, Path]) -> None:
    for copy in copies.values():
        if copy.name == INDEX:
            shutil.rmtree(copy.parent, ignore_errors=True)
        elif copy.exists():
            copy.unlink()
