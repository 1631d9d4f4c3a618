"""These limits bound the size of a problem, whether it comes from a file, a model or a flag."""

from ris_xp.errors import InputError

MOST = {"elements": 65536, "antennas": 4096, "users": 1024, "tones": 4096}
MOST_ENTRIES = 2**30  # of one array
MOST_PATHS = 10**4
MOST_REPEATS = 10**6  # steps, iterations, starts and samples
MOST_DENSE = 16384  # elements of a surface that is held as M×M matrices
MOST_NESTING = 32  # levels of structs, cells, groups or tables


def check_sizes(what: str, **sizes: int) -> None:
    """Refuse sizes above their limits. Each is given by its name in `MOST`."""
    for name, size in sizes.items():
        if size > MOST[name]:
            raise InputError(
                f"{what} is too large, with {size:,} {name}; expected at most {MOST[name]:,}."
            )


def check_dense(what: str, elements: int) -> None:
    """Refuse a surface that has too many elements to be held as M×M matrices."""
    if elements > MOST_DENSE:
        raise InputError(
            f"{what} of {elements:,} elements is too large: it needs M×M matrices. Expected at "
            f"most {MOST_DENSE:,} elements."
        )
