"""One evaluation of the objective and its gradient, as a share of what a core can do."""

import numpy as np
import pandas as pd

import ris_xp as rx
from bench import waits
from bench.tools import timed
from ris_xp.arrays.chunks import blas_threads
from ris_xp.arrays.compute import place_for
from ris_xp.arrays.place import Place
from ris_xp.channels.reduced import reduce
from ris_xp.online.controls import Controls
from ris_xp.online.options import Options
from ris_xp.online.search.phases import Joint, Phases
from ris_xp.surfaces.cascade import Cascade
from ris_xp.surfaces.network import Network


def _peak_gflops():
    """Of a large product in single precision, on one thread."""
    matrix = np.ones((1000, 1000), "f")
    with blas_threads(1):
        return 2 / timed(lambda: matrix @ matrix, 1)[0]


def _evaluation(elements, samples, kernels):
    place = place_for(rx.Compute(kernels=kernels), Place.host())
    reduced = reduce(waits.site(elements).sample(samples), waits.LINK, np.complex64)
    (_, users, rank), cascade = reduced.direct.shape, Cascade.fold(Network(), reduced)
    controls = Controls(rx.Cell.uniform(), None, elements, None, 1, place)
    joint = Joint(
        Phases(cascade, controls), Options(objective="sum-rate").build_objective(users, place)
    )
    point = np.random.default_rng(0).random((samples, elements + users), "f")
    with blas_threads(1):
        joint(point)
        seconds = timed(lambda: joint(point), 1)[0] / samples
    # Only the channel and its pullback count: K (r + 1) complex multiply-adds a port for each.
    gflops, peak = 16 * users * (rank + 1) * elements / seconds / 1e9, _peak_gflops()
    row = {"elements": elements, "samples": samples, "kernels": kernels}
    return row | {"us_a_sample": 1e6 * seconds, "peak_gflops": peak, "share": gflops / peak}


def peak(out):
    """Conventional, for the sum rate on the site model, on one thread."""
    sizes = (64, 1), (64, 100), (256, 40), (1024, 20)
    return pd.DataFrame([_evaluation(*x, path) for x in sizes for path in ("auto", "array-api")])
