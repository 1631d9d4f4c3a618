"""The alternatives, each written as a capable user of that library would write it.

All solve one channel at a time in double precision, with the static part folded into the channel
once. They record each evaluation, so one run gives the rate and the time at every iteration limit.
"""

import contextlib
import time

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.special

from bench.cases import LINK


class OutOfTimeError(Exception):
    pass


def sum_rate(channel):
    """With the MMSE precoder, for a channel scaled so that the power is K and the noise 1."""
    users = len(channel)
    beams = np.linalg.solve(np.eye(users) + channel @ channel.conj().T, channel).conj().T
    gains = abs(channel @ beams) ** 2 * users / np.linalg.norm(beams) ** 2
    return np.log2((gains.sum(1) + 1) / (gains.sum(1) - gains.diagonal() + 1)).sum()


class Sample:
    """H = a W b + d for one channel, and the record of its evaluations."""

    def __init__(self, matrices, bs_ris, ris_user, seconds):
        self.began, self.seconds, self.record = time.perf_counter(), seconds, []
        users = ris_user.shape[1]
        self.eye = np.eye(users)
        self.a = ris_user.conj().T * np.sqrt(LINK.power_mw / (users * LINK.noise_mw))
        self.b, self.d, self.s_aa = bs_ris, np.zeros((users, bs_ris.shape[1])), None
        if matrices:
            self.d = self.a @ matrices["s_bb"] @ bs_ris
            self.a, self.b = self.a @ matrices["s_ab"].T, matrices["s_ab"] @ bs_ris
            self.s_aa = matrices["s_aa"]

    def note(self, value, channel):
        elapsed = time.perf_counter() - self.began
        self.record.append((elapsed, value, channel))
        if elapsed > self.seconds:
            raise OutOfTimeError

    def response(self, phases):
        """H, and the map from ∂f/∂H* to ∂f/∂θ: one LU, and two solves with K right-hand sides."""
        loads = np.exp(1j * phases)
        if self.s_aa is None:
            left = self.a * loads
        else:
            system = -self.s_aa
            system.flat[:: len(phases) + 1] += loads.conj()
            factors = scipy.linalg.lu_factor(system.T, overwrite_a=True, check_finite=False)
            left = scipy.linalg.lu_solve(factors, self.a.T, check_finite=False).T

        def pull(gradient):
            back = self.b @ gradient.conj().T
            if self.s_aa is not None:
                back = loads.conj()[:, None] * scipy.linalg.lu_solve(
                    factors, back, check_finite=False
                )
            return -2 * np.einsum("mk,km->m", back, left).imag

        return left @ self.b + self.d, pull

    def value_and_gradient(self, phases):
        """log tr E, and its exact gradient."""
        channel, pull = self.response(phases)
        error = np.linalg.inv(self.eye + channel @ channel.conj().T)
        total = error.trace().real
        self.note(np.log(total), channel)
        return np.log(total), pull(error @ error @ channel / -total)

    def rate_and_gradient(self, point):
        """Minus the sum rate in nats, of the phases and the dual uplink's log powers."""
        users = len(self.eye)
        (channel, pull), powers = (
            self.response(point[:-users]),
            users * scipy.special.softmax(point[-users:]),
        )
        uplink = np.sqrt(powers)[:, None] * channel
        error = np.linalg.inv(self.eye + uplink @ uplink.conj().T)
        value, slope = (
            np.log(error.diagonal().real).sum(),
            -error / error.diagonal().real @ error @ uplink,
        )
        by_power = np.sum(slope.conj() * uplink, axis=1).real
        self.note(value, None)
        return value, np.r_[
            pull(np.sqrt(powers)[:, None] * slope), by_power - powers * by_power.mean()
        ]


def scipy_sum_rate(sample, phases):
    start = np.r_[phases, np.zeros(len(sample.eye))]
    scipy.optimize.minimize(
        sample.rate_and_gradient, start, jac=True, method="L-BFGS-B", options={"maxiter": 1000}
    )


def scipy_lbfgsb(sample, phases):
    scipy.optimize.minimize(
        sample.value_and_gradient, phases, jac=True, method="L-BFGS-B", options={"maxiter": 1000}
    )


def torch_autograd(sample, phases):
    import torch

    a, b, d, eye = (torch.tensor(x + 0j) for x in (sample.a, sample.b, sample.d, sample.eye))
    s_aa = None if sample.s_aa is None else torch.from_numpy(sample.s_aa)
    theta = torch.tensor(phases, requires_grad=True)
    optimiser = torch.optim.LBFGS(
        [theta], max_iter=1000, history_size=10, tolerance_grad=1e-5, line_search_fn="strong_wolfe"
    )

    def closure():
        optimiser.zero_grad()
        loads = torch.exp(1j * theta)
        left = (
            a * loads if s_aa is None else torch.linalg.solve(torch.diag(1 / loads) - s_aa, a.T).T
        )
        channel = left @ b + d
        value = torch.linalg.inv(eye + channel @ channel.mH).trace().real.log()
        value.backward()
        sample.note(value.item(), channel.detach().numpy())
        return value

    optimiser.step(closure)


def pymanopt_cg(sample, phases):
    import pymanopt

    manifold, last = pymanopt.manifolds.ComplexCircle(len(phases)), {}

    def evaluate(loads):
        key = loads.tobytes()
        if key not in last:  # The cost and the gradient at one point share a solve.
            if len(last) > 3:
                del last[next(iter(last))]
            last[key] = sample.value_and_gradient(np.angle(loads))
        return last[key]

    function = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        function(lambda loads: evaluate(loads)[0]),
        riemannian_gradient=function(lambda loads: 1j * loads * evaluate(loads)[1]),
    )
    optimiser = pymanopt.optimizers.ConjugateGradient(min_gradient_norm=1e-4, verbosity=0)
    optimiser.run(problem, initial_point=np.exp(1j * phases))


def paper_as_written(sample, phases):
    """Explicit inverses, and the precoder and one backtracking step on the phases in turn."""

    def evaluate(phases):
        loads = np.diag(np.exp(1j * phases))
        inverse = loads if sample.s_aa is None else np.linalg.inv(loads.conj() - sample.s_aa)
        left = sample.a @ inverse
        return inverse, left, left @ sample.b + sample.d

    step, (inverse, left, channel) = 1.0, evaluate(phases)
    while step > 1e-12:
        error = np.linalg.inv(sample.eye + channel @ channel.conj().T)
        sample.note(error.trace().real, channel)
        precoder = channel.conj().T @ error
        miss = channel @ precoder - sample.eye
        back = inverse @ (sample.b @ precoder @ miss.conj().T)
        slope = -2 * (np.exp(-1j * phases) * np.einsum("mk,km->m", back, left)).imag
        step *= 2
        while step > 1e-12:
            tried = phases - step * slope / abs(slope).max()
            inverse, left, channel = evaluate(tried)
            if np.linalg.norm(channel @ precoder - sample.eye) < np.linalg.norm(miss):
                phases = tried
                break
            step /= 2


PEERS = {
    "SciPy L-BFGS-B": scipy_lbfgsb,
    "PyTorch autograd": torch_autograd,
    "pymanopt CG": pymanopt_cg,
    "paper as written": paper_as_written,
}


def trace(peer, matrices, channels, seconds):
    """Total time and mean sum rate, when each channel is allowed 1, 2, ... evaluations."""
    rng, times, rates = np.random.default_rng(0), [], []
    for bs_ris, ris_user in zip(channels.bs_ris, channels.ris_user, strict=True):
        sample = Sample(matrices, bs_ris, ris_user, seconds / len(channels))
        with contextlib.suppress(OutOfTimeError):
            peer(sample, rng.uniform(0, 2 * np.pi, channels.elements))
        lowest, best = np.inf, []
        for _, value, channel in sample.record:
            if value >= lowest:
                best.append(best[-1])
            else:
                best.append(-value / np.log(2) if channel is None else sum_rate(channel))
            lowest = min(lowest, value)
        times.append([elapsed for elapsed, _, _ in sample.record])
        rates.append(best)
    longest = max(map(len, times))
    times, rates = ([row + row[-1:] * (longest - len(row)) for row in x] for x in (times, rates))
    return np.sum(times, axis=0), np.mean(rates, axis=0)
