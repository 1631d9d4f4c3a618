"""These are the compiled forms of the primitives of `phases`.

They take one sample q at a time, and the lanes run along its settings m. A point of the search
holds `size` settings, and then the objective's auxiliary variables for each channel t that those
settings serve.
"""

import numpy as np

from ris_xp.arrays.linalg import TINY
from ris_xp.arrays.place import HostArray
from ris_xp.compiled.functions import phasor
from ris_xp.compiled.jit import kernel
from ris_xp.compiled.lanes import conj, from_parts, if_less, imag, maximum, modulus, real, total
from ris_xp.compiled.memory import complex_like, load, precision, real_like, store, width, zeros
from ris_xp.online.search.phases import ALIGNMENT_MOMENTUM, CURVATURE_FLOOR, FLOOR_WITHOUT_SETTINGS


@kernel("R2")
def on_circle(angles: HostArray) -> HostArray:
    """Return exp(j angles)."""
    phasors = np.empty(angles.shape, complex_like(angles))
    for q in range(angles.shape[0]):
        for m in range(0, angles.shape[1], width(angles)):
            is_single = precision(angles) == 32
            store(phasors, (q, m), phasor(load(angles, (q, m)), is_single))
    return phasors


@kernel("C2 C2")
def along_circle(derivative: HostArray, swing: HostArray) -> tuple[HostArray, HostArray]:
    """Return the gradient and the curvature in the angles."""
    gradient = np.empty(swing.shape, real_like(swing))
    curvature = np.empty_like(gradient)
    for q in range(swing.shape[0]):
        for m in range(0, swing.shape[1], width(swing)):
            pull = load(derivative, (q, m)) * load(swing, (q, m))
            store(gradient, (q, m), -2 * imag(pull))
            store(curvature, (q, m), 2 * modulus(pull))
    return gradient, curvature


@kernel("R2 I0 I0")
def split_point(
    point: HostArray, size: int, channels_per_setting: int
) -> tuple[HostArray, HostArray]:
    """Split each point into its settings and the auxiliary variables of each channel."""
    count = point.shape[0]
    per_channel = (point.shape[1] - size) // channels_per_setting
    settings = np.empty((count, size), point.dtype)
    auxiliary = np.empty((count * channels_per_setting, per_channel))
    for q in range(count):
        for m in range(0, size, width(point)):
            store(settings, (q, m), load(point, (q, m)))
        for t in range(channels_per_setting):
            for n in range(per_channel):
                auxiliary[q * channels_per_setting + t, n] = point[q, size + t * per_channel + n]
    return settings, auxiliary


@kernel("R2 R2 D2 D2 D1 D1")
def slope_at_point(
    gradient: HostArray,
    curvature: HostArray,
    auxiliary: HostArray,
    auxiliary_curvature: HostArray,
    value: HostArray,
    scale: HostArray,
) -> tuple[HostArray, HostArray, HostArray, HostArray]:
    """Average over each point's channels, and join the slopes of both kinds of variable.

    A floor is added to every curvature, so that none is zero.
    """
    count, size = gradient.shape
    per_channel = auxiliary.shape[1]
    channels_per_setting = len(value) // count
    values = np.zeros(count)
    gradients = np.empty((count, size + channels_per_setting * per_channel), gradient.dtype)
    scales = np.zeros(count)
    curvatures = np.empty_like(gradients)
    for q in range(count):
        for row in range(q * channels_per_setting, (q + 1) * channels_per_setting):
            values[q] += value[row] / channels_per_setting
            scales[q] += scale[row] / channels_per_setting
        sums = zeros(curvature)
        for m in range(0, size, width(gradient)):
            sums += load(curvature, (q, m))
        floor = CURVATURE_FLOOR * total(sums) / size if size else FLOOR_WITHOUT_SETTINGS * scales[q]
        floor += TINY
        for m in range(0, size, width(gradient)):
            store(gradients, (q, m), load(gradient, (q, m)))
            store(curvatures, (q, m), load(curvature, (q, m)) + floor)
        for t in range(channels_per_setting):
            for n in range(per_channel):
                row = q * channels_per_setting + t
                at = size + t * per_channel + n
                gradients[q, at] = auxiliary[row, n] / channels_per_setting
                curvatures[q, at] = (auxiliary_curvature[row, n] + floor) / channels_per_setting
    return values, gradients, curvatures, scales


@kernel("C2 C2")
def steered(heading: HostArray, push: HostArray) -> tuple[HostArray, HostArray]:
    """Update the running mean `heading`, and return it with its unit phasors."""
    count, size = push.shape
    headings = np.empty_like(push)
    phasors = np.empty_like(push)
    for q in range(count):
        sums = real(zeros(push))
        for m in range(0, size, width(push)):
            sums += modulus(load(push, (q, m)))
        weight = 1 / max(total(sums) / size, TINY)
        for m in range(0, size, width(push)):
            new = ALIGNMENT_MOMENTUM * load(heading, (q, m)) - conj(load(push, (q, m))) * weight
            length = modulus(new)
            unit = new * (1 / maximum(length, TINY))
            cosine = if_less(TINY, length, real(unit), 1.0)
            sine = if_less(TINY, length, imag(unit), 0.0)
            store(headings, (q, m), new)
            store(phasors, (q, m), from_parts(cosine, sine))
    return headings, phasors
