"""These checks require the links to have shapes that fit each other."""

from ris_xp.errors import InputError, check_count

_AXIS_NAMES = {
    "Q": "samples",
    "M": "elements",
    "N": "antennas",
    "K": "users",
    "F": "tones",
    "U": "users",
    "T": "settings",
}


def check_shapes(
    shapes: dict[str, tuple[int, ...]], axes: dict[str, str], tones: int | None
) -> None:
    """Require each link to have its axes, and the links to agree on their sizes.

    `axes` names each link's axes by letters, such as "QMN". `tones` is None without a band.
    """
    # For each axis, this holds the first array that has it, and its size there.
    seen = {} if tones is None else {"F": ("frequencies_hz", tones)}
    for name, shape in shapes.items():
        expected = f"{name} has shape {shape}; expected ({', '.join(axes[name])})"
        if tones is None and len(shape) == len(axes[name]) + 1:
            raise InputError(f"{expected}. For a band, give frequencies_hz too.")
        if len(shape) != len(axes[name]) or 0 in shape:
            single = " For one sample, use Q = 1." if "Q" in axes[name] else ""
            raise InputError(f"{expected}, with no empty axis.{single}")
        for axis, size in zip(axes[name], shape, strict=True):
            other, known = seen.setdefault(axis, (name, size))
            if size != known:
                raise InputError(
                    f"{expected} with {axis} = {known} {_AXIS_NAMES[axis]}, as in {other}."
                )


def check_user_antennas(
    user_antennas: int, count: int, name: str = "ris_user", lines: str = "columns"
) -> None:
    """Require that the users share out the `count` rows or columns of the array `name` evenly."""
    check_count("user_antennas", user_antennas)
    if count % user_antennas:
        raise InputError(
            f"{name} has {count} {lines}, which user_antennas = {user_antennas} does not "
            f"divide. Expected that many {lines} for each user, side by side."
        )
