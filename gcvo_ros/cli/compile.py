"""`gcvo compile`"""

from argparse import Namespace

from tqdm import tqdm

from ..config import METHODS, Config
from ..geometry.kernel_cache import cache_folder
from ..rehearsals import REGISTRATION
from ..warmup import compile_parts, jobs_for, warm_up


def compile_all(_: Namespace) -> int:
    others = [job for name in METHODS[1:] for job in jobs_for(Config(method=name), searching=False)]
    jobs = jobs_for(Config(), searching=True) + [job for job in others if job[0] == REGISTRATION]
    with tqdm(desc="compiling", total=len(jobs), unit="part") as bar:
        compile_parts(jobs, lambda _: bar.update())
    warm_up(Config(), searching=True)  # for any that two processes saved at once
    print(f"the kernels are in {cache_folder()}")
    return 0
