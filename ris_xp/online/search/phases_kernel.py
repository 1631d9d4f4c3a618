"""The primitives of `phases`, a sample at a time, with the lanes along the settings."""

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
    phasors = np.empty(angles.shape, complex_like(angles))
    for q in range(angles.shape[0]):
        for m in range(0, angles.shape[1], width(angles)):
            store(phasors, (q, m), phasor(load(angles, (q, m)), precision(angles) == 32))
    return phasors


@kernel("C2 C2")
def along_circle(derivative: HostArray, swing: HostArray) -> tuple[HostArray, HostArray]:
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
    count, each = point.shape[0], (point.shape[1] - size) // channels_per_setting
    settings, auxiliary = (
        np.empty((count, size), point.dtype),
        np.empty((count * channels_per_setting, each)),
    )
    for q in range(count):
        for m in range(0, size, width(point)):
            store(settings, (q, m), load(point, (q, m)))
        for view in range(channels_per_setting):
            for n in range(each):
                auxiliary[q * channels_per_setting + view, n] = point[q, size + view * each + n]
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
    (count, size), each = gradient.shape, auxiliary.shape[1]
    channels_per_setting = len(value) // count
    values, gradients = (
        np.zeros(count),
        np.empty((count, size + channels_per_setting * each), gradient.dtype),
    )
    scales, curvatures = np.zeros(count), np.empty_like(gradients)
    for q in range(count):
        for view in range(q * channels_per_setting, (q + 1) * channels_per_setting):
            values[q] += value[view] / channels_per_setting
            scales[q] += scale[view] / channels_per_setting
        sums = zeros(curvature)
        for m in range(0, size, width(gradient)):
            sums += load(curvature, (q, m))
        floor = CURVATURE_FLOOR * total(sums) / size if size else FLOOR_WITHOUT_SETTINGS * scales[q]
        floor += TINY
        for m in range(0, size, width(gradient)):
            store(gradients, (q, m), load(gradient, (q, m)))
            store(curvatures, (q, m), load(curvature, (q, m)) + floor)
        for view in range(channels_per_setting):
            for n in range(each):
                row, at = q * channels_per_setting + view, size + view * each + n
                gradients[q, at] = auxiliary[row, n] / channels_per_setting
                curvatures[q, at] = (auxiliary_curvature[row, n] + floor) / channels_per_setting
    return values, gradients, curvatures, scales


@kernel("C2 C2")
def steered(heading: HostArray, push: HostArray) -> tuple[HostArray, HostArray]:
    (count, size), headings, phasors = push.shape, np.empty_like(push), np.empty_like(push)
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
            store(headings, (q, m), new)
            store(phasors, (q, m), from_parts(cosine, if_less(TINY, length, imag(unit), 0.0)))
    return headings, phasors
