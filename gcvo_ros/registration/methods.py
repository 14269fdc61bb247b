"""The methods by name: each is a pairing, a loss and a step rule."""

from functools import cache, partial
from operator import attrgetter

from ..config import Config
from .criterion import MIXTURE, SQUARES, SUM
from .cvo import PAPER, point_pairs
from .descent import second_order_steps
from .gcvo import second_order, surfel_pairs
from .gcvo1 import first_order
from .gicp import gicp_pairs
from .icp import by_median, by_ransac, icp_pairs, icp_step
from .ndt import ndt_pairs
from .solver import Method, Pairing, gauss_newton
from .vgicp import vgicp_pairs

DEFAULT = Method(
    surfel_pairs, MIXTURE, second_order, sharpens=True, weighs=True, compiled=second_order_steps
)
_CHOICES = attrgetter("method", "kernel", "normalize", "connection", "appearance", "rejection")


def method_for(config: Config) -> Method:
    return _method(*_CHOICES(config))


@cache
def _method(
    name: str, kernel: str, normalize: bool, connection: bool, appearance: bool, rejection: str
) -> Method:
    paper: Pairing = partial(point_pairs, shape=PAPER, appearance=appearance)
    surfels = kernel == "surfel"
    kernels = surfel_pairs if surfels else paper
    step = second_order if connection else gauss_newton
    compiled = second_order_steps if connection else None
    loss = MIXTURE if normalize else SUM
    keep = by_median if rejection == "median" else by_ransac
    ascent = partial(Method, step=first_order, steps=100, settled=0.004)
    nearest = partial(Method, loss=SQUARES, steps=1, pairings=30)
    return {
        "gcvo": Method(kernels, loss, step, sharpens=surfels, weighs=surfels, compiled=compiled),
        "gcvo1": ascent(kernels, loss, sharpens=surfels),
        "cvo": ascent(partial(point_pairs, shape=None, appearance=appearance), SUM),
        "icp": nearest(partial(icp_pairs, keep=keep), step=icp_step, settled=0.015),
        "gicp": nearest(gicp_pairs, step=gauss_newton),
        "vgicp": nearest(vgicp_pairs, step=gauss_newton),
        "ndt": Method(ndt_pairs, SUM, gauss_newton, settled=0.01, pairings=6),
    }[name]
