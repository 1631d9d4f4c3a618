"""Several commands share these groups of flags. Each dataclass is one heading of the help."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import typer

from ris_xp.defaults import TEST_SHARE


def option(text: str, metavar: str | None = None) -> Any:
    """Declare a flag with its help text. `metavar` stands for the flag's value in the help."""
    return typer.Option(help=text, metavar=metavar)


ARRAY = "FILE[:VAR]"
Text = str | None

Backend = Annotated[
    str, option("The array library. auto takes a GPU if one works.", "auto|numpy|cupy|torch")
]
Threads = Annotated[int | None, option("CPU threads to use; every core by default.", "N")]
Frequency = Annotated[
    Text, option("Where to read a cell's data or a Touchstone file, such as 3.5GHz.", "HZ")
]
Grid = Annotated[Text, option("How the elements are arranged; a square by default.", "ROWSxCOLS")]
Size = Annotated[str, option("The width of plots. column suits a journal.", "page|column")]
Seed = Annotated[int, option("The seed of every random draw.", "N")]
Objective = Annotated[
    Text,
    option(
        "What to optimise; mse, the paper's objective, by default.",
        "mse|sum-rate|max-min|proportional-fair",
    ),
]
_LAYOUT = "columns|hermitian|transposed"


@dataclass(kw_only=True)
class GoalFlags:
    """These flags say what to optimise, and at which transmit power and noise."""

    HEADING: ClassVar = "Power and objective"

    power_dbm: Annotated[float, option("The base station's total transmit power.", "DBM")]
    noise_dbm: Annotated[float, option("The noise power at each user.", "DBM")]
    objective: Objective = None
    weights: Annotated[Text, option("A weight for each user's rate; not for mse.", "W1,W2,...")] = (
        None
    )


@dataclass(kw_only=True)
class AxesFlags:
    HEADING: ClassVar = "Channels that are stored in another order"

    bs_ris_axes: Annotated[
        Text,
        option(
            "What each stored axis of bs_ris is, as in sample,element,antenna. An axis may also "
            "be tone, user, user_antenna, part, an index, or a slice such as sample=0:10. A final "
            "* conjugates.",
            "AXES",
        ),
    ] = None
    ris_user_axes: Annotated[Text, option("As in sample,element,user.", "AXES")] = None
    direct_axes: Annotated[Text, option("As in sample,antenna,user.", "AXES")] = None
    cascade_axes: Annotated[Text, option("As in sample,element,user,antenna.", "AXES")] = None
    sample_axis: Annotated[
        Text, option("Where the samples are, if nothing else differs.", "first|last|none")
    ] = None
    ris_user_layout: Annotated[
        Text, option("For K×M rows: hermitian if they multiply the surface as they are.", _LAYOUT)
    ] = None
    direct_layout: Annotated[
        Text, option("For K×N rows: hermitian if they are the channel as they are.", _LAYOUT)
    ] = None


@dataclass(kw_only=True)
class ChannelFlags:
    HEADING: ClassVar = "Channels (M elements, N antennas, K users)"

    channels: Annotated[
        Text, option("One file that holds bs_ris, ris_user and perhaps direct.", "FILE")
    ] = None
    bs_ris: Annotated[
        Text, option("Base station to surface: M×N for each sample, or one for all.", ARRAY)
    ] = None
    ris_user: Annotated[Text, option("Surface to users: M×K for each sample.", ARRAY)] = None
    direct: Annotated[Text, option("Base station to users: N×K for each sample.", ARRAY)] = None
    cascade: Annotated[
        Text, option("Both hops multiplied: M×K×N for each sample, in their place.", ARRAY)
    ] = None
    frequencies: Annotated[
        Text, option("The frequencies of a band's tones, in hertz.", f"F1,F2,...|{ARRAY}")
    ] = None
    user_antennas: Annotated[
        int | None, option("Each user has R antennas, whose columns are side by side.", "R")
    ] = None
    users: Annotated[
        int | None, option("The file is a pool of many users. Draw K for each sample.", "K")
    ] = None
    held_out: Annotated[
        float | None,
        option(
            f"The share of a pool's users that is scored and never designed for; {TEST_SHARE} by "
            "default. With 0, all serve both.",
            "SHARE",
        ),
    ] = None
    axes: AxesFlags


@dataclass(kw_only=True)
class SurfaceFlags:
    HEADING: ClassVar = "The surface"

    surface: Annotated[
        Text, option("A saved design or a coupling matrix; no coupling by default.", ARRAY)
    ] = None
    matrix: Annotated[Text, option("Which parameters a coupling matrix holds.", "s|z|y")] = None
    reference_ohm: Annotated[float | None, option("The impedance that loads refer to.", "OHM")] = (
        None
    )
    surface_axes: Annotated[Text, option("That matrix's axes, as in row,column,tone.", "AXES")] = (
        None
    )
    waves: Annotated[
        Text, option("How S is defined at complex port impedances.", "power|pseudo|traveling")
    ] = None
    channels_at: Annotated[
        Text,
        option(
            "Where the channels end: in space before the elements, or at their ports, as in "
            "papers on multiport models.",
            "space|ports",
        ),
    ] = None


@dataclass(kw_only=True)
class CellReadingFlags:
    HEADING: ClassVar = "Reading a cell's data"

    frequency: Frequency = None
    cell_loss_db: Annotated[
        float | None, option("The loss of every state, where no data gives it.", "DB")
    ] = None
    cell_parameter: Annotated[Text, option("Which S parameter to read, such as s11.", "NAME")] = (
        None
    )
    cell_columns: Annotated[
        Text, option("What each column of the table is, as in label,ghz,db,deg.", "LIST")
    ] = None
    cell_metal: Annotated[Text, option("The sweep of a metal plate, to normalise by.", "NAME")] = (
        None
    )
    cell_empty: Annotated[Text, option("The sweep of the empty fixture.", "NAME")] = None


@dataclass(kw_only=True)
class CellFlags:
    HEADING: ClassVar = "The cell (a lossless, continuous phase shifter by default)"

    cell: Annotated[
        list[str] | None,
        option(
            "The cell's states: a folder of sweeps, a table or an array. Give it twice for "
            "magnitudes and phases.",
            "SOURCE",
        ),
    ] = None
    bits: Annotated[int | None, option("Use this many bits of phase.", "N")] = None
    reading: CellReadingFlags


@dataclass(kw_only=True)
class SettingsFlags:
    """These flags say how to read loads from a file that this package did not write."""

    HEADING: ClassVar = "Loads that you stored yourself"

    loads_axes: Annotated[
        Text, option("What each stored axis is, as in sample,element,element.", "AXES")
    ] = None
    loads_as: Annotated[
        Text,
        option(
            "What the numbers are, if they do not show it. The first element of a hex word is its "
            "highest bit.",
            "loads|states|rad|deg|hex|hex-low-first|binary",
        ),
    ] = None


@dataclass(kw_only=True)
class ComputeFlags:
    HEADING: ClassVar = "Computing"

    backend: Backend = "auto"
    kernels: Annotated[
        str, option("auto uses compiled kernels with NumPy.", "auto|compiled|array-api")
    ] = "auto"
    precision: Annotated[
        str, option("The precision of the search. Scores are always in double.", "single|double")
    ] = "single"
    memory_mib: Annotated[
        float | None, option("Working memory; half of what is free by default.", "MIB")
    ] = None
    threads: Threads = None
