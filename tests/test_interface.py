"""The public names and flags. They are promises: add to these lists, and never take away."""

import inspect
import subprocess
import sys

import pytest
import typer

import ris_xp as rx
from ris_xp.cli.commands import app
from ris_xp.studies import schema
from ris_xp.studies.schemes import SCHEMES

MODEL = (
    "* grid antennas users spacing_wavelengths bs_spacing_wavelengths bs_distance_m "
    "user_distance_m reference_gain_db path_loss_exponent direct direct_path_loss_exponent"
)
SIGNATURES = {
    "Audit": "lossless_error reciprocity_error peak_gain",
    "ChannelModel": MODEL,
    "Channels": "bs_ris ris_user direct",
    "Compute": "* backend precision memory_mib threads port_solver",
    "ConventionalSurface": "elements",
    "CoupledSurface": "s_aa s_ab residual",
    "DesignResult": "surface history selected_step solution",
    "GeometricModel": f"{MODEL} base_stations user_side surface_height_m bs_height_m user_height_m",
    "Link": "power_dbm noise_dbm",
    "ParametricModel": f"{MODEL} bs_paths user_paths",
    "ReflectiveSurface": "sigma_aa sigma_ab grid residual",
    "SiteModel": f"{MODEL} bs_paths user_paths site_seed bs_polar_deg bs_azimuth_deg "
    "user_polar_deg user_azimuth_deg",
    "Solution": "phases precoder receive_gain mse user_rates mse_rate sum_rate weighted_rate "
    "converged iterations _peak_gain",
    "SweepError": "failures table",
    "TransmissiveSurface": "s_in s_out",
    "audit": "surface phases seed",
    "beamform": "surface channels link objective weights bits starts max_iterations seed method "
    "* tolerance compute",
    "design": "channels link kind steps seed method * objective weights starts grid residual "
    "batch_size step_size compute progress",
    "isotropic_coupling": "grid spacing_wavelengths",
    "load_channels": "channels * bs_ris ris_user direct sample_axis ris_user_layout direct_layout",
    "load_solution": "path",
    "load_surface": "source * frequency_hz matrix reference_ohm",
    "passive_limit": "channels link",
    "plot_results": "folder",
    "run_study": "study out * backend workers scheduler progress",
    "save_solution": "solution path",
    "save_surface": "surface path * frequency_hz",
}
JOB = (
    "--power-dbm --noise-dbm --out --channels --bs-ris --ris-user --direct --sample-axis "
    "--ris-user-layout --direct-layout --method --objective --weights --starts --seed --frequency "
    "--backend --precision --memory-mib --threads"
)
COMMANDS = {
    "run": "study --out --backend --workers --scheduler",
    "presets": "name",
    "plot": "folder",
    "design": f"{JOB} --kind --grid --steps --no-residual",
    "beamform": f"{JOB} --surface --matrix --reference-ohm --bits --max-iterations --tolerance",
    "export": "surface --out --frequency",
    "doctor": "",
}
STUDY_KEYS = {
    "Study": "format_version title seed schemes channels train test measured link sweep design "
    "beamform compute",
    "ChannelsTable": "model grid spacing_wavelengths test_samples train_samples",
    "FilesTable": "channels bs_ris ris_user direct sample_axis ris_user_layout direct_layout",
    "MeasuredTable": "file frequency_hz matrix reference_ohm",
    "LinkTable": "power_dbm noise_dbm",
    "SweepTable": "power_dbm elements users spacing_wavelengths aperture_wavelengths",
    "DesignTable": "power_dbm steps batch_size step_size published_steps published_samples",
    "BeamformTable": "objective weights bits starts max_iterations tolerance",
    "ComputeTable": "precision memory_mib threads checkpoint_seconds",
}


def test_public_names():
    assert set(rx.__all__) == {*SIGNATURES, "InputError", "InputWarning", "Surface", "__version__"}


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments(name):
    parameters = inspect.signature(getattr(rx, name)).parameters.values()
    named = [p.name for p in parameters if p.kind == p.KEYWORD_ONLY]
    found = [p.name for p in parameters if p.name not in named] + ["*"] * bool(named) + named
    assert found == SIGNATURES[name].split()


def test_commands_and_flags():
    commands = typer.main.get_command(app).commands
    found = {name: {p.opts[0] for p in command.params} for name, command in commands.items()}
    assert found == {name: set(flags.split()) for name, flags in COMMANDS.items()}


def test_study_keys_and_schemes():
    assert {name: " ".join(getattr(schema, name).model_fields) for name in STUDY_KEYS} == STUDY_KEYS
    assert " ".join(SCHEMES) == (
        "conventional fixed-coupling fixed-coupling-published measured measured-ignored reflective "
        "reflective-no-residual transmissive reflective-published transmissive-published"
    )


def test_importing_and_asking_for_help_load_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "ris_xp", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in run.stderr.splitlines()}
    assert "beamform" in run.stdout and "numpy" in loaded
    assert not loaded & {"matplotlib", "seaborn", "dask", "distributed", "cupy", "torch", "skrf"}
