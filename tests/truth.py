"""The model written out densely and slowly, sharing no code with the package."""

import numpy as np
import scipy.linalg

import ris_xp as rx
from ris_xp.arrays.place import to_host as host

LINK = rx.Link(power_dbm=10, noise_dbm=0)
EVERY_KIND = ["conventional", "transmissive", "reflective", "coupled-bare", "gathering", "narrow"]
KINDS = ["conventional", "transmissive", "reflective", "reflective-bare", "coupled", "coupled-bare"]


CELL = rx.Cell([0.95, 0.7j, -0.75 + 0.1j, 0.9 * np.exp(4.4j)], labels=["0V", "1.5V", "3V", "9V"])


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def random_channels(count=3, elements=12, antennas=4, users=3, direct=False, rank=None, seed=0):
    rng = np.random.default_rng(seed)
    bs_ris = normal(rng, count, elements, antennas)
    if rank:
        bs_ris = normal(rng, count, elements, rank) @ normal(rng, count, rank, antennas)
    ris_user = normal(rng, count, elements, users) / np.sqrt(elements)
    return rx.Channels(
        bs_ris, ris_user, direct * normal(rng, count, antennas, users) if direct else None
    )


def dft(grid):
    return np.kron(*(scipy.linalg.dft(size, scale="sqrtn") for size in grid))


def random_modes(grid, rng, largest=0.8):
    rows, cols = grid
    twin = [
        min(p * cols + q, -p % rows * cols + -q % cols) for p in range(rows) for q in range(cols)
    ]
    size, alpha, beta = rng.random((3, rows * cols))[:, twin]
    size = size * largest
    return size * np.exp(2j * np.pi * alpha), np.sqrt(1 - size**2) * np.exp(2j * np.pi * beta)


def reflective_phi(s_aa, s_ab, s_bb):
    return lambda theta: s_ab.T @ np.linalg.inv(np.diag(np.exp(-1j * theta)) - s_aa) @ s_ab + s_bb


def coupled_phi(s_aa, residual=True):
    left, values, _ = np.linalg.svd(s_aa)
    s_ab = left * np.sqrt(np.maximum(1 - values**2, 0)) @ left.conj().T
    return reflective_phi(s_aa, s_ab, -s_aa.conj() * residual)


def random_surface(kind, grid=(3, 4), seed=0, largest=0.8):
    """A surface, and its Φ as a function of one sample's phases."""
    rng, size, residual = np.random.default_rng(seed), grid[0] * grid[1], "bare" not in kind
    if kind == "conventional":
        return rx.ConventionalSurface(size), lambda theta: np.diag(np.exp(1j * theta))
    if kind == "transmissive":
        s_in, s_out = np.linalg.qr(normal(rng, 2, size, size))[0]
        return rx.TransmissiveSurface(s_in, s_out), lambda theta: s_out * np.exp(1j * theta) @ s_in
    if kind.startswith("reflective"):
        aa, ab = random_modes(grid, rng, largest)
        u, bb = dft(grid), -aa.conj() * ab / ab.conj() * residual
        phi = reflective_phi(*(u * sigma @ u.conj().T for sigma in (aa, ab, bb)))
        return rx.ReflectiveSurface(aa, ab, grid, residual), phi
    s_aa = normal(rng, size, size)
    s_aa = (s_aa + s_aa.T) * largest / np.linalg.norm(s_aa + s_aa.T, 2)
    return rx.CoupledSurface(s_aa, residual=residual), coupled_phi(s_aa, residual)


def effective(phi, channels, phases):
    through = (
        channels.ris_user.conj().mT @ np.array([phi(t) for t in host(phases)]) @ channels.bs_ris
    )
    return through if channels.direct is None else through + channels.direct.conj().mT


def dense_phi(surface):
    """Φ as a function of one sample's loads, which may be lossy or zero."""
    parts = {name: host(matrix) for name, matrix in surface.matrices().items()}
    if "s_in" in parts:
        return lambda loads: parts["s_out"] * loads @ parts["s_in"]
    s_aa, s_ab, s_bb = parts.values()
    return lambda x: s_ab.T * x @ np.linalg.inv(np.eye(len(x)) - s_aa * x) @ s_ab + s_bb


def dense_channel(surface, channels, loads):
    """For one tone or for a band."""
    phi = np.apply_along_axis(dense_phi(surface), -1, host(loads))
    phi = phi[:, None] if phi.ndim < channels.bs_ris.ndim else phi
    through = channels.ris_user.conj().mT @ phi @ channels.bs_ris
    return through if channels.direct is None else through + channels.direct.conj().mT


def assert_true_to_loads(solution, surface, channels, link=LINK):
    precoder = host(solution.precoder)
    rates = user_rates(dense_channel(surface, channels, solution.loads), precoder, link.noise_mw)
    rates = rates.mean(1) if rates.ndim == 3 else rates
    np.testing.assert_allclose(host(solution.user_rates), rates, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(np.sum(abs(precoder) ** 2, axis=(-2, -1)), link.power_mw)


def lossy_surface(kind, loss_db=0.5, grid=(3, 4), ports=5):
    """`random_surface` with a network loss. "gathering" and "narrow" have fewer ports."""
    rng = np.random.default_rng(0)
    tall = np.linalg.qr(normal(rng, 2, grid[0] * grid[1], ports))[0]
    if kind == "gathering":
        return rx.GatheringSurface(tall[0].T, loss_db)
    if kind == "narrow":
        return rx.TransmissiveSurface(tall[0].T, tall[1], loss_db)
    surface = random_surface(kind, grid)[0]
    loss = {} if kind == "conventional" else {"network_loss_db": loss_db}
    return type(surface)(**surface._arguments() | loss)


def random_band(count=3, tones=(3.4e9, 3.5e9, 3.6e9), **options):
    parts = [random_channels(count, direct=0.3, seed=i, **options) for i in range(len(tones))]
    links = (
        np.stack([getattr(x, name) for x in parts], 1) for name in ("bs_ris", "ris_user", "direct")
    )
    return rx.Channels(*links, frequencies_hz=tones)


def user_rates(channel, precoder, noise=1.0):
    gains = abs(channel @ precoder) ** 2
    signal = np.diagonal(gains, axis1=-2, axis2=-1)
    return np.log2(1 + signal / (gains.sum(-1) - signal + noise))


def total_mse(channel, link=LINK):
    users = channel.shape[-2]
    gram = channel @ channel.conj().mT * link.power_mw / (users * link.noise_mw)
    return np.sum(1 / (1 + np.linalg.eigvalsh(gram)), axis=-1)


def assert_true_to_dense(solution, phi, channels, link=LINK, tolerance=1e-7):
    precoder = host(solution.precoder)
    rates = user_rates(effective(phi, channels, solution.phases), precoder, link.noise_mw)
    np.testing.assert_allclose(host(solution.user_rates), rates, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(
        host(solution.sum_rate), rates.sum(1), rtol=tolerance, atol=tolerance
    )
    np.testing.assert_allclose(np.sum(abs(precoder) ** 2, axis=(1, 2)), link.power_mw)


def slope_along(function, point, direction, step=1e-6):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)
