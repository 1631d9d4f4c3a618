"""This suite times a PyTorch step through `evaluate`, for the sum rate and for the MSE."""

import time

import numpy as np
import pandas as pd

import ris_xp as rx

CASES = [(8, (8, 8)), (64, (8, 8)), (64, (16, 16))]
"""Samples and grid. The first is the example of docs/own_algorithm.md."""
STEPS = 50


def _step_ms(torch, channels, objective):
    """Give the mean CPU time of a forward and a backward pass, while Adam trains the phases."""
    surface = rx.ConventionalSurface(channels.elements)
    phases = torch.zeros(len(channels), channels.elements, requires_grad=True)
    optimiser = torch.optim.Adam([phases], lr=0.2)
    compute = rx.Compute(threads=1)
    seconds = []
    for _ in range(1 + STEPS):
        optimiser.zero_grad()
        start = time.process_time()
        loads = torch.exp(1j * phases)
        rates = rx.evaluate(surface, channels, rx.Link(), loads, None, objective, compute=compute)
        (-rates.sum_rate.mean()).backward()
        seconds.append(time.process_time() - start)
        optimiser.step()
    return 1000 * np.mean(seconds[1:])  # The first step loads the kernels.


def autograd(out):
    """Time the site model on a conventional surface, with one thread."""
    try:
        import torch
    except ImportError:
        raise SystemExit("This suite needs PyTorch.") from None
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    rows = []
    for samples, grid in CASES:
        channels = rx.SiteModel(grid=grid).sample(samples)
        mse = _step_ms(torch, channels, "mse")
        sum_rate = _step_ms(torch, channels, "sum-rate")
        rows.append(
            {
                "samples": samples,
                "elements": channels.elements,
                "mse_ms": mse,
                "sum_rate_ms": sum_rate,
                "ratio": sum_rate / mse,
            }
        )
    torch.set_num_threads(threads)
    return pd.DataFrame(rows)
