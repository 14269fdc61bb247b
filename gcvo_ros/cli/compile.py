"""`gcvo compile`"""

import multiprocessing
import signal
from argparse import Namespace

from tqdm import tqdm

from ..config import METHODS, Config
from ..geometry.compiled import cores
from ..geometry.kernel_cache import cache_folder
from ..warmup import PARTS, warm_up


def compile_all(_: Namespace) -> int:
    """Each process loads what another has finished, so unlike parts come first."""
    jobs = [(part, METHODS[0]) for part in PARTS] + [("the tracker", name) for name in METHODS[1:]]
    context, ignoring = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_IGN)
    with context.Pool(min(cores(), len(jobs)), signal.signal, ignoring) as pool:
        for _part in tqdm(pool.imap_unordered(_compile, jobs), "compiling", len(jobs), unit="part"):
            pass
    (cache_folder() / "complete").touch()
    warm_up(Config(), searching=True)  # for any that two processes saved at once
    print(f"the kernels are in {cache_folder()}")
    return 0


def _compile(job: tuple[str, str]) -> None:
    PARTS[job[0]](Config(method=job[1], voxel_size=0.5))
