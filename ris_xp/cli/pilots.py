"""The commands `codebook`, `sound` and `estimate` learn channels from pilots."""

from dataclasses import asdict
from pathlib import Path

from ris_xp.api import codebooks, estimation, sounding
from ris_xp.arrays.place import HostArray
from ris_xp.channels.pool import UserPool
from ris_xp.channels.samples import Channels, Link, refuse_estimate
from ris_xp.cli import sources
from ris_xp.cli.flags.groups import ChannelFlags
from ris_xp.cli.flags.pilots import CodebookFlags, DownlinkFlags, EstimateFlags, SoundFlags
from ris_xp.cli.terminal import say, spinner
from ris_xp.errors import InputError
from ris_xp.files import solutions
from ris_xp.files.channels import save_channels
from ris_xp.files.codebooks import save_codebook
from ris_xp.files.formats import records
from ris_xp.files.loads import Expected
from ris_xp.files.paths import check_writable
from ris_xp.files.pilots import frequencies_of, load_pilots, save_pilots
from ris_xp.surfaces import Surface
from ris_xp.surfaces.cell import Cell

Flags = CodebookFlags | SoundFlags | EstimateFlags


def _check_outputs(given: Flags, suffixes: tuple[str, ...], other_files: list[str | None]) -> None:
    """Require outputs that can be written, and that are none of the command's inputs."""
    for path in given.out:
        check_writable(path, suffixes)
    channel_files = sources.channel_files(given.source)
    cell_files = given.hardware.cell or []
    sources.protect(given.out, [*channel_files, *cell_files, given.static.surface, *other_files])


def _site(flags: ChannelFlags, also_read: tuple[str, ...]) -> Channels | UserPool | None:
    """Read the site's training channels, if any are named.

    Without them their other flags are refused, but for those that the command has `also_read`.
    """
    if any((flags.channels, flags.bs_ris, flags.ris_user, flags.direct, flags.cascade)):
        site = sources.channels_to_train_on(flags)
        if isinstance(site, Channels):
            refuse_estimate(site, "A site")
        return site
    options = asdict(flags)
    options |= options.pop("axes")
    for name, value in options.items():
        if value is not None and name not in also_read:
            raise InputError(f"--{name.replace('_', '-')} needs a site. Give its --channels.")
    return None


def _surface(given: Flags, elements: int, tones: HostArray | None) -> Surface:
    frequency = given.hardware.reading.frequency
    cell_uses_frequency = bool(given.hardware.cell) and tones is None
    return sources.surface(given.static, elements, frequency, cell_uses_frequency)


def _downlink(flags: DownlinkFlags, has_site: bool) -> Link | None:
    """Read the link that a site is served with. A codebook without a site has none."""
    if not has_site:
        for name, value in asdict(flags).items():
            if value is not None:
                raise InputError(f"--{name.replace('_', '-')} needs a site. Give its --channels.")
        return None
    if flags.power_dbm is None or flags.noise_dbm is None:
        raise InputError("A site's codebook needs the downlink's --power-dbm and --noise-dbm.")
    return Link(flags.power_dbm, flags.noise_dbm)


def _surface_to_sound(
    given: CodebookFlags, site: Channels | UserPool | None, tones: HostArray | None
) -> Surface:
    """Read the surface, or make a conventional one of the size that the site or a flag gives."""
    elements = given.elements
    if elements is None and site is not None:
        elements = site.elements
    if elements is None and given.static.surface is None:
        raise InputError("Nothing tells the surface's size. Give --elements, --surface or a site.")
    surface = _surface(given, elements or 0, tones)
    if given.elements not in (None, surface.elements):
        raise InputError(
            f"--elements is {given.elements}, but the surface has {surface.elements}. Leave it out."
        )
    return surface


def _wrote(path: Path, what: object) -> None:
    say(f"Wrote {path}: {what}.")


def codebook(given: CodebookFlags) -> None:
    sources.check_csv(given.csv, given.out)
    _check_outputs(given, solutions.SUFFIXES, [])
    site = _site(given.source, also_read=("frequencies",) if given.hardware.cell else ())
    link = _downlink(given.goal, has_site=site is not None)
    if site is None:
        tones = frequencies_of(None, sources.frequencies(given.source))
    else:
        tones = site.frequencies_hz
    surface = _surface_to_sound(given, site, tones)
    cell = sources.cell(given.hardware, tones) or Cell.uniform()
    solutions.check_columns(given.csv, cell.states is not None, cell.labels)
    groups = sources.groups(given.groups, given.grid, surface)
    with spinner(f"Choosing {given.settings} settings"):
        loads = codebooks.codebook(
            surface,
            given.settings,
            site,
            link,
            cell=cell,
            groups=groups,
            objective=given.goal.objective or "mse",
            seed=given.seed,
        )
    for path in given.out:
        save_codebook(loads, path, cell=cell, columns=given.csv)
        _wrote(path, f"{len(loads)} settings of {surface.ports} ports")


def sound(given: SoundFlags) -> None:
    link = Link(given.power_dbm, given.noise_dbm)
    _check_outputs(given, records.SUFFIXES, [given.loads])
    channels = sources.channels_to_score_on(given.source, given.samples, given.seed)
    surface = _surface(given, channels.elements, channels.frequencies_hz)
    cell = sources.cell(given.hardware, channels.frequencies_hz)
    expected = Expected(surface.ports, tones=channels.tones, is_codebook=True)
    loads = sources.loads(given.loads, given.settings, cell, expected)
    compute = sources.compute(given.compute)
    with spinner(f"Sounding {len(channels)} samples"):
        pilots = sounding.sound(surface, channels, link, loads, given.seed, compute=compute)
    for path in given.out:
        save_pilots(pilots, path)
        _wrote(path, pilots)


def estimate(given: EstimateFlags) -> None:
    measured = given.measured
    _check_outputs(given, records.SUFFIXES, [measured.pilots, measured.received, measured.loads])
    if measured.pilots is None and measured.received is None:
        raise InputError("No pilots are named; expected --pilots, or --received and --loads.")
    tones = frequencies_of(measured.pilots, sources.frequencies(given.source))
    pilots = load_pilots(
        measured.pilots,
        received=measured.received,
        received_axes=measured.received_axes,
        loads=measured.loads,
        loads_axes=given.settings.loads_axes,
        loads_as=given.settings.loads_as,
        cell=sources.cell(given.hardware, tones),
        noise=measured.noise_variance,
        frequencies_hz=tones,
        user_antennas=given.source.user_antennas,
    )
    site = _site(given.source, also_read=("frequencies", "user_antennas"))
    surface = _surface(given, pilots.ports, tones)
    compute = sources.compute(given.compute)
    with spinner(f"Estimating {len(pilots)} samples"):
        channels = estimation.estimate(
            surface, pilots, site, given.method, direct=given.direct_link, compute=compute
        )
    for path in given.out:
        save_channels(channels, path)
        _wrote(path, channels)
    say("The estimate holds only for this surface. To choose loads from it, use ris-xp beamform.")
