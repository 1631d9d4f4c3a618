"""A cell is the tunable part at one port, and its states are the loads that it can take."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ris_xp.arrays.place import Array, HostArray, as_complex, to_host
from ris_xp.channels.samples import check_frequencies
from ris_xp.errors import (
    InputError,
    InputWarning,
    check_count,
    check_number,
    format_band,
    format_frequency,
)
from ris_xp.surfaces.base import amplitude_of, checked_loss

MOST_STATES = 2**16
_REPAIRABLE = 0.01  # A gain up to this is taken for an error of measurement.
_ROUNDING = 1e-6  # Moduli that differ by less are equal, as far as single precision can tell.
_JUST_BELOW_ZERO = -1e-300  # `check_number` excludes its bounds, and this one lets 0 pass.


def passive_loads(name: str, loads: HostArray, hint: str) -> HostArray:
    """Return the loads with a gain of up to 1% taken off, and refuse a larger gain."""
    size = abs(loads)
    peak = size.max()
    if peak > 1 + _REPAIRABLE + _ROUNDING:
        index = tuple(map(int, np.unravel_index(size.argmax(), size.shape)))
        raise InputError(
            f"{name} is active: at index {index} its modulus is {peak:.4g}; expected at most 1, "
            f"as a passive cell has. {hint}"
        )
    if peak > 1 + _ROUNDING:
        warnings.warn(
            f"Repaired {name}: a modulus {100 * (peak - 1):.2g}% above passive, by capping it at "
            "1.",
            InputWarning,
            stacklevel=3,
        )
    return np.where(size > 1 + 1e-12, loads / np.maximum(size, 1), loads)


def may_be_phases(values: HostArray) -> bool:
    """Tell whether numbers that were given as loads are more likely to be phases.

    They are if their type is real, unless they have one modulus, as a mirror or a one-bit board
    has, or are all 0 or ±1, as switches are.
    """
    if np.iscomplexobj(values):
        return False
    size = abs(values.astype(float))
    are_switches = np.all((size < _ROUNDING) | (abs(size - 1) < _ROUNDING))
    return bool(np.ptp(size) > _ROUNDING and not are_switches)


def _levels(bits: int) -> HostArray:
    """Return 2^bits evenly spaced phases from 0, in radians."""
    check_count("bits", bits, most=16)
    return np.asarray(2 * np.pi * np.arange(2**bits) / 2**bits)


def _checked_labels(labels: Sequence[Any], states: int) -> tuple[str, ...]:
    """Convert the labels to text, and require a different one for each state."""
    texts = tuple(str(label) for label in np.atleast_1d(np.asarray(labels, object)))
    different = len(set(texts))
    if len(texts) != states or different != states:
        raise InputError(
            f"labels has {different} different entries; expected one for each "
            f"of the {states} states."
        )
    return texts


def _phase_span_deg(states: HostArray) -> float:
    """Measure the shortest arc that holds the phases of all the states (S,)."""
    if states.any():
        states = states[states != 0]  # A state that absorbs everything has no phase.
    phases = np.sort(np.angle(states, deg=True))
    gaps = np.diff(phases, append=phases[0] + 360)
    return float(360 - gaps.max())


class Cell:
    """A table of the reflection coefficients, or transmission coefficients, that a cell can take.

    Args:
        states: (S,) complex, of modulus at most 1; or (F, S) over frequency.
        frequencies_hz: (F,) of the table's rows.
        labels: (S,) what the controller calls each state, such as its voltage.

    Attributes:
        states: As given, with a gain of up to 1% capped. None for a continuous cell.
        amplitude: The largest modulus of a load.
        is_reflection: Whether the cell's file says that the states are reflection coefficients.
    """

    states: HostArray | None = None
    frequencies_hz: HostArray | None = None
    labels: tuple[str, ...] | None = None
    is_reflection: bool = False

    def __init__(
        self,
        states: Array,
        frequencies_hz: Array | None = None,
        labels: Sequence[Any] | None = None,
    ) -> None:
        table = to_host(as_complex("states", states)).astype(complex)
        rows: tuple[int, ...] = ()
        if frequencies_hz is not None:
            self.frequencies_hz = check_frequencies(frequencies_hz)
            rows = self.frequencies_hz.shape
        if table.ndim == 0 or table.shape[:-1] != rows or table.shape[-1] > MOST_STATES:
            expected = (
                f"({rows[0]}, S), a row a frequency"
                if rows
                else "(S,), or (F, S) with frequencies_hz"
            )
            raise InputError(
                f"states has shape {table.shape}; expected {expected}, for S ≤ {MOST_STATES:,}."
            )
        if table.shape[-1] < 2 or abs(table - table[..., :1]).max() < 1e-9:
            raise InputError("states has fewer than two distinct states; expected a tunable cell.")
        hint = "Expected linear amplitudes, not decibels, percent or impedances."
        self.states = passive_loads("a state of the cell", table, hint)
        self.states.flags.writeable = False
        self.amplitude = float(abs(self.states).max())
        if labels is not None:
            self.labels = _checked_labels(labels, table.shape[-1])

    @classmethod
    def uniform(cls, loss_db: float = 0.0, bits: int | None = None) -> "Cell":
        """Build a cell with any phase, or 2^bits evenly spaced ones from 0, all with the same loss.

        Example:
            >>> print(abs(rx.Cell.uniform(loss_db=1, bits=2).states).round(2))
            [0.89 0.89 0.89 0.89]
        """
        amplitude = amplitude_of(checked_loss("loss_db", loss_db))
        if bits is not None:
            return cls(amplitude * np.exp(1j * _levels(bits)))
        cell = cls.__new__(cls)
        cell.amplitude = amplitude
        return cell

    @classmethod
    def varactor(
        cls,
        capacitances_f: Sequence[float] | Array,
        frequency_hz: float | Sequence[float] | Array,
        *,
        resistance_ohm: float = 2.5,
        series_inductance_h: float = 0.7e-9,
        shunt_inductance_h: float = 2.5e-9,
        reference_ohm: float = 377.0,
        labels: Sequence[Any] | None = None,
    ) -> "Cell":
        """Model a series R, L and C beside a shunt inductance, with a state for each capacitance.

        `Z = jωL₁ ∥ (R + jωL₂ + 1/(jωC))` and `Γ = (Z − Z₀) / (Z + Z₀)`. With the defaults, 0.47
        to 2.35 pF span most of the circle at 2.4 GHz. Several frequencies give a table.

        Example:
            >>> len(rx.Cell.varactor(np.linspace(0.47e-12, 2.35e-12, 8), 2.4e9).states)
            8
        """
        capacitance = to_host(as_complex("capacitances_f", capacitances_f)).real
        if capacitance.ndim != 1 or np.any(capacitance <= 0) or np.any(capacitance > 1e-6):
            raise InputError("capacitances_f must be a vector of farads, such as 0.5e-12.")
        check_number("resistance_ohm", resistance_ohm, low=_JUST_BELOW_ZERO)
        check_number("series_inductance_h", series_inductance_h, _JUST_BELOW_ZERO, 1e-3)
        check_number("shunt_inductance_h", shunt_inductance_h, 0, 1e-3)
        check_number("reference_ohm", reference_ohm, low=0)
        frequencies = check_frequencies(np.atleast_1d(frequency_hz))
        j_omega = 2j * np.pi * frequencies[:, None]
        series = resistance_ohm + j_omega * series_inductance_h + 1 / (j_omega * capacitance)
        shunt = j_omega * shunt_inductance_h
        # These are Z and Z₀ times the sum of the branches, which is 0 at a lossless resonance.
        impedance = series * shunt
        reference = reference_ohm * (series + shunt)
        table = (impedance - reference) / (impedance + reference)
        if np.ndim(frequency_hz) == 0:
            return cls(table[0], None, labels)
        return cls(table, frequencies, labels)

    @classmethod
    def amplitude_phase(
        cls,
        least_amplitude: float = 0.2,
        offset_rad: float = 0.43 * math.pi,
        steepness: float = 1.6,
        bits: int = 6,
    ) -> "Cell":
        """`|Γ| = β + (1 − β) ((sin(θ − offset) + 1) / 2)^steepness`, with β the least amplitude.

        The states are at 2^bits evenly spaced phases θ from 0.

        Example:
            >>> len(rx.Cell.amplitude_phase(least_amplitude=0.2, bits=3).states)
            8
        """
        check_number("least_amplitude", least_amplitude, _JUST_BELOW_ZERO, 1 + 1e-12)
        check_number("offset_rad", offset_rad)
        check_number("steepness", steepness, low=_JUST_BELOW_ZERO)
        phases = _levels(bits)
        dip = ((np.sin(phases - offset_rad) + 1) / 2) ** steepness
        return cls((least_amplitude + (1 - least_amplitude) * dip) * np.exp(1j * phases))

    def at(self, frequency_hz: float | Sequence[float] | Array) -> "Cell":
        """Return the cell at one frequency, or its table at several.

        Modulus and unwrapped phase are interpolated linearly. A flat cell is the same everywhere.

        Example:
            >>> print(abs(rx.Cell([[1, -1], [0.8, -0.6]], [1e9, 2e9]).at(1.5e9).states).round(2))
            [0.9 0.8]
        """
        if self.states is None or self.frequencies_hz is None:
            return self
        cell = interpolated(self.states, self.frequencies_hz, self.labels, frequency_hz)
        cell.is_reflection = self.is_reflection
        return cell

    def __repr__(self) -> str:
        if self.states is None:
            return f"Cell(any phase, loss {abs(20 * math.log10(self.amplitude)):.2g} dB)"
        with np.errstate(divide="ignore"):
            loss = abs(20 * np.log10(abs(self.states)))
        spans = [_phase_span_deg(row) for row in np.atleast_2d(self.states)]
        narrowest = f"{min(spans):.0f}°"
        widest = f"{max(spans):.0f}°"
        span = widest if narrowest == widest else f"{narrowest} to {widest}"
        band = ""
        known = self.frequencies_hz
        if known is not None:
            band = f" from {format_frequency(known.min())} to {format_frequency(known.max())}"
        return (
            f"Cell({self.states.shape[-1]} states{band}, phase span {span}, "
            f"loss {loss.min():.1f} to {loss.max():.1f} dB)"
        )


def interpolated(
    table: HostArray, known: HostArray, labels: Sequence[str] | None, frequency_hz: Array
) -> Cell:
    """Interpolate a table (F, S) from its `known` frequencies (F,), as `Cell.at` does.

    The table need be passive only where it is used.
    """
    wanted = check_frequencies(np.atleast_1d(frequency_hz))
    order = np.argsort(known)
    known = known[order]
    table = table[order]
    if wanted.min() < known[0] * (1 - 1e-9) or wanted.max() > known[-1] * (1 + 1e-9):
        asked = format_band(wanted)
        held = format_band(known)
        raise InputError(
            f"The frequency {asked} is outside the cell's table, which holds {held}. A table is "
            "never extrapolated."
        )

    def at_wanted(values: HostArray) -> HostArray:
        return np.stack([np.interp(wanted, known, state) for state in values.T], axis=1)

    size = at_wanted(abs(table))
    phase = at_wanted(np.unwrap(np.angle(table), axis=0))
    states = size * np.exp(1j * phase)
    if np.ndim(frequency_hz) == 0:
        return Cell(states[0], None, labels)
    return Cell(states, wanted, labels)


def warn_if_reflection(cell: Cell | None, transmissive: bool) -> None:
    """Warn where a cell that was read as a reflection coefficient is to transmit."""
    if transmissive and cell is not None and cell.is_reflection:
        warnings.warn(
            "The cell's data is a reflection coefficient, but the surface is transmissive. Use "
            "the cell's transmission, such as its S21, or a reflective surface.",
            InputWarning,
            stacklevel=3,
        )


def table_for(cell: Cell, frequencies_hz: HostArray | None) -> HostArray | None:
    """Return the cell's states at the channels' tones, or None for a continuous cell.

    The table is (F, S), or (1, S) if the states do not vary with frequency.
    """
    if cell.frequencies_hz is not None and frequencies_hz is not None:
        cell = cell.at(frequencies_hz)
    elif cell.frequencies_hz is not None and len(cell.frequencies_hz) > 1:
        raise InputError(
            f"cell is {cell}, but the channels name no frequency. Choose one with cell.at(hertz), "
            "frequency_hz or --frequency."
        )
    return None if cell.states is None else np.atleast_2d(cell.states)
