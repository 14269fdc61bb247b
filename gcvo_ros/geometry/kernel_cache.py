"""Where compiled kernels are kept. Whatever is wrong with the files only costs compiling again."""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from llvmlite.binding import parse_bitcode
from numba.core.caching import FunctionCache

_SHARED = re.compile(rb"@(helper|routine|kernel|formula)")  # a file whose code others may inline


@cache
def cache_folder() -> Path:
    """A writable folder, named after the code: numba misses changes in a kernel's callees."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    name = hashlib.sha256(b"".join(filter(_SHARED.search, sources))).hexdigest()[:12]
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    folder = Path(home, "gcvo_ros", name)
    try:
        folder = folder.expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # no home folder, or a read-only one
        return _writable_copy(folder)
    return folder


def _writable_copy(folder: Path) -> Path:
    """numba reads no cache that it cannot write, as that of a container's image."""
    home = Path(tempfile.mkdtemp(prefix="gcvo_ros-"))
    atexit.register(_remove, home, os.getpid())
    (copy := home.joinpath(*folder.parts[-2:])).mkdir(parents=True)
    with suppress(OSError):
        for file in filter(Path.is_file, folder.rglob("*")):
            (target := copy / file.relative_to(folder)).parent.mkdir(exist_ok=True)
            shutil.copyfile(file, target)
    return copy


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


def _pack(library: Any) -> None:
    """numba keeps each kernel's LLVM module, in case another calls it. All take 20 MB."""
    if (module := getattr(library, "_shared_module", None)) is not None:
        library._get_module_for_linking = partial(parse_bitcode, module.as_bitcode())
        library._shared_module = None


class HealingCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # unpickling a file that a power cut has left raises nearly anything
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save at once can give one file's name to two signatures.
        if found is None or tuple(found.signature.args) != tuple(sig):
            return None
        _pack(found.library)
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk
            super().save_overload(sig, data)
