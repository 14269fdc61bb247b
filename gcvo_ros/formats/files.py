"""Reading text as people save it, and writing so that no file is ever half there."""

import codecs
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import yaml

from ..errors import InputError

_LFS = b"version https://git-lfs"
_BEFORE_COMMENT = re.compile(rb"""((?:[^"']|"[^"]*"|'[^']*')*?)(?<!\S)#""")  # no # in quotes
_MAX_YAML = 1 << 20  # bytes


def existing(path: str | os.PathLike[str]) -> Path:
    """A folder, or a file that has content."""
    path = Path(path).expanduser()
    with naming(path):
        if not path.exists():
            raise InputError("no such file or folder")
        if not path.is_dir():
            if not path.is_file() or path.stat().st_size == 0:
                raise InputError("the file is empty")
            with path.open("rb") as file:
                if file.read(len(_LFS)) == _LFS:
                    raise InputError("this is a Git LFS pointer, not the data; run `git lfs pull`")
    return path


@contextmanager
def naming(path: Path, *faults: type[Exception]) -> Iterator[None]:
    """Report what goes wrong with a file, and the `faults` of its library, under its name."""
    expected: tuple[type[Exception], ...] = (InputError, OSError, *faults)
    try:
        yield
    except expected as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split()) or repr(error)
        if not isinstance(error, InputError | OSError):
            cause = f"it is malformed ({cause[:300]})"
        raise InputError(cause if cause.startswith(f"{path}:") else f"{path}: {cause}") from error


def read_text(path: Path) -> str:
    """UTF-8 or UTF-16. A `#` comment may be in any encoding, since its meaning is not needed."""
    with naming(path):
        data = existing(path).read_bytes()
        try:
            if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
                return data.decode("utf-16")
            return data.decode("utf-8-sig")
        except UnicodeError:
            lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
            return "\n".join(_legacy_line(line, k) for k, line in enumerate(lines, start=1))


def _legacy_line(line: bytes, number: int) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError as error:
        if comment := _BEFORE_COMMENT.match(line, 0, error.start):
            return comment[1].decode()
        text = line.decode(errors="replace").strip()[:80]
        raise InputError(f"line {number} ({text!r}) is not UTF-8; save it as UTF-8") from error


def read_yaml(path: Path) -> dict[Any, Any]:
    with naming(path, yaml.YAMLError, RecursionError, ValueError):
        if existing(path).stat().st_size > _MAX_YAML:
            raise InputError("too large for a YAML file of settings")
        content = yaml.safe_load(read_text(path)) or {}
        if not isinstance(content, dict):
            raise InputError("expected lines of `name: value`")
        return content


def by_number(path: Path) -> list[tuple[int, float, str]]:
    """A sort key: 2 before 10, and 1.25 before 1.5."""
    parts = re.findall(r"(\d+)(\.\d+)?|(\D+)", path.name, re.ASCII)
    return [(int(whole or -1), float(part or 0), text) for whole, part, text in parts]


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once all of it is on the disk."""
    real = path.resolve()  # a link to the current map stays a link
    draft = real.with_name(f".{real.name[:50]}.{uuid.uuid4().hex[:8]}.part")
    with naming(path):
        real.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)
        folder = os.open(real.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def check_version(found: object, known: int, what: str) -> None:
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{what} has no valid format version")
    if found > known:
        raise InputError(
            f"{what} has format version {found}, but this gcvo_ros reads up to {known}; upgrade it"
        )
