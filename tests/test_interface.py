"""The public names and flags. They are promises: add to these lists, and never take away."""

import inspect
import operator

import pytest
import typer

import ris_xp as rx
from ris_xp.cli.commands import app
from ris_xp.studies.schemes import SCHEMES
from ris_xp.studies.spec import schema
from ris_xp.studies.spec.sweep import SHORT

SIGNATURES = {
    "Audit": "lossless_error reciprocity_error peak_gain network_gain",
    "Cell": "states frequencies_hz labels",
    "ChannelModel": "* grid antennas users spacing_wavelengths bs_spacing_wavelengths "
    "bs_distance_m user_distance_m reference_gain_db path_loss_exponent direct "
    "direct_path_loss_exponent user_antennas",
    "Channels": "bs_ris ris_user direct frequencies_hz user_antennas",
    "Compute": "* backend precision memory_mib threads port_solver kernels",
    "ConventionalSurface": "elements",
    "CoupledSurface": "s_aa s_ab residual network_loss_db s_bb",
    "DesignResult": "surface history selected_step solution gathered_share kept validation_gain",
    "GatheringSurface": "s_ab network_loss_db",
    "GeometricModel": "* grid antennas users spacing_wavelengths bs_spacing_wavelengths "
    "bs_distance_m user_distance_m reference_gain_db path_loss_exponent direct "
    "direct_path_loss_exponent user_antennas base_stations user_side surface_height_m "
    "bs_height_m user_height_m wavefront carrier_hz",
    "Link": "power_dbm noise_dbm",
    "NetworkSolution": "precoder receive_gain mse user_rates mse_rate sum_rate weighted_rate "
    "converged iterations tunable_parts _factors objective * objective_rate",
    "ParametricModel": "* grid antennas users spacing_wavelengths bs_spacing_wavelengths "
    "bs_distance_m user_distance_m reference_gain_db path_loss_exponent direct "
    "direct_path_loss_exponent user_antennas bs_paths user_paths",
    "Pilots": "loads received noise frequencies_hz user_antennas",
    "ReflectiveSurface": "sigma_aa sigma_ab grid residual network_loss_db",
    "RicianModel": "* grid antennas users spacing_wavelengths bs_spacing_wavelengths "
    "bs_distance_m user_distance_m reference_gain_db path_loss_exponent direct "
    "direct_path_loss_exponent user_antennas bs_position_m surface_position_m user_centre_m "
    "user_radius_m bs_facing_deg surface_facing_deg bs_k_factor user_k_factor "
    "direct_k_factor user_path_loss_exponent wavefront carrier_hz",
    "SiteModel": "* grid antennas users spacing_wavelengths bs_spacing_wavelengths "
    "bs_distance_m user_distance_m reference_gain_db path_loss_exponent direct "
    "direct_path_loss_exponent user_antennas bs_paths user_paths site_seed bs_polar_deg "
    "bs_azimuth_deg user_polar_deg user_azimuth_deg",
    "Solution": "phases precoder receive_gain mse user_rates mse_rate sum_rate weighted_rate "
    "converged iterations _peak_gain loads states labels objective * objective_rate",
    "SweepError": "failures table",
    "TransmissiveSurface": "s_in s_out network_loss_db",
    "UserPool": "bs_ris ris_user direct users grid frequencies_hz user_antennas",
    "audit": "surface phases seed * loads",
    "beamform": "surface channels link objective weights bits starts max_iterations seed "
    "method * tolerance compute cell groups start shared progress",
    "beyond_diagonal": "channels link group_size objective weights * seed compute",
    "codebook": "surface size site link * cell bits groups objective seed",
    "design": "channels link kind steps seed method * objective weights starts grid "
    "residual batch_size step_size compute progress cell bits ports "
    "network_loss_db",
    "effective_channel": "surface channels loads",
    "evaluate": "surface channels link loads precoder objective weights * compute shared",
    "far_field": "surface loads incident azimuth_deg elevation_deg * grid spacing_wavelengths "
    "distance_m carrier_hz ris_user",
    "from_deepmimo": "bs_ris ris_user direct users * transmitter",
    "from_sionna": "bs_ris ris_user direct users * frequencies_hz transmitter polarisation",
    "isotropic_coupling": "grid spacing_wavelengths",
    "load_cell": "source frequency_hz * parameter columns loss_db metal empty",
    "load_channels": "channels * bs_ris ris_user direct sample_axis ris_user_layout direct_layout "
    "bs_ris_axes ris_user_axes direct_axes frequencies_hz user_antennas cascade cascade_axes",
    "load_loads": "source cell * axes kind",
    "load_pilots": "path * received received_axes loads loads_axes loads_as cell noise "
    "frequencies_hz user_antennas",
    "load_pool": "channels users grid options",
    "load_solution": "path",
    "load_surface": "source * frequency_hz matrix reference_ohm axes waves channels_at",
    "passive_limit": "channels link",
    "plot_pattern": "pattern ax size",
    "plot_results": "folder * size",
    "plot_study": "folder kind ax size * at schemes",
    "run_study": "study out * backend workers scheduler progress threads kernels",
    "save_channels": "channels path",
    "save_codebook": "loads path * cell bits columns",
    "save_pilots": "pilots path",
    "save_solution": "solution path * columns",
    "save_surface": "surface path * frequency_hz",
    "sound": "surface channels link loads seed * compute",
    "estimate": "surface pilots site method * direct compute",
    "Channels.from_cascade": "cascade direct frequencies_hz user_antennas",
    "Cell.uniform": "loss_db bits",
    "Cell.varactor": "capacitances_f frequency_hz * resistance_ohm series_inductance_h "
    "shunt_inductance_h reference_ohm labels",
    "Cell.amplitude_phase": "least_amplitude offset_rad steepness bits",
    "Cell.at": "self frequency_hz",
    "UserPool.from_paths": "paths grid antennas users * spacing_wavelengths bs_spacing_wavelengths "
    "frequencies_hz carrier_hz row_axis column_axis bs_axis user_antennas user_axis",
    "UserPool.split": "self share seed",
    "ChannelModel.draw": "self rng count",
    "ChannelModel.sample": "self count seed",
}
COMMANDS = {
    "run": "study --out --backend --workers --scheduler --threads --kernels",
    "presets": "name",
    "sample": "--out --model --samples --grid --antennas --users --direct --set --seed "
    "--user-antennas",
    "plot": "folder --size --out --kind --at",
    "design": "--kind --power-dbm --noise-dbm --out --channels --bs-ris --ris-user --direct"
    " --bs-ris-axes --ris-user-axes --direct-axes --sample-axis --ris-user-layout"
    " --direct-layout --frequencies --users --held-out --user-antennas --cell --cell-parameter "
    "--cell-loss-db --bits --frequency --ports --network-loss-db --grid --method "
    "--steps --no-residual --objective --weights --starts --seed --backend "
    "--precision --memory-mib --threads --kernels --cascade --cascade-axes",
    "beamform": "--power-dbm --noise-dbm --out --channels --bs-ris --ris-user --direct "
    "--bs-ris-axes --ris-user-axes --direct-axes --sample-axis --ris-user-layout "
    "--direct-layout --frequencies --users --held-out --user-antennas --samples --surface "
    "--matrix --reference-ohm --surface-axes --waves --cell --cell-parameter "
    "--cell-loss-db --bits --frequency --csv --groups --grid --start "
    "--loads-axes --loads-as --shared "
    "--objective --weights --starts --max-iterations --tolerance --method --seed "
    "--backend --precision --memory-mib --threads --kernels --cascade --cascade-axes --channels-at",
    "evaluate": "--power-dbm --noise-dbm --loads --loads-axes --loads-as "
    "--channels --bs-ris --ris-user --direct "
    "--bs-ris-axes --ris-user-axes --direct-axes --sample-axis --ris-user-layout "
    "--direct-layout --frequencies --users --held-out --user-antennas --samples --precoder --out "
    "--surface --matrix --reference-ohm --surface-axes --waves --cell "
    "--cell-parameter --cell-loss-db --bits --frequency --objective --weights "
    "--seed --backend --precision --memory-mib --threads --kernels --cascade --cascade-axes "
    "--channels-at",
    "pattern": "--loads --loads-axes --loads-as "
    "--out --surface --matrix --reference-ohm --surface-axes --waves "
    "--cell --cell-parameter --cell-loss-db --bits --frequency --sample --grid "
    "--spacing-wavelengths --incident-deg --elevation-deg --size --distance-m --channels-at "
    "--channels",
    "export": "surface --out --frequency",
    "inspect": "file --frequency --cell-parameter --cell-loss-db",
    "doctor": "--bench --out",
}
for name in ("design", "beamform", "evaluate", "pattern", "inspect"):
    COMMANDS[name] += " --cell-columns --cell-metal --cell-empty"
SHARED_BY_PILOTS = (
    " --out --channels --bs-ris --ris-user --direct --cascade --frequencies --user-antennas --users"
    " --held-out --bs-ris-axes --ris-user-axes --direct-axes --cascade-axes --sample-axis"
    " --ris-user-layout --direct-layout --surface --matrix --reference-ohm --surface-axes --waves"
    " --channels-at --cell --bits --frequency --cell-loss-db --cell-parameter --cell-columns"
    " --cell-metal --cell-empty"
)
COMMANDS["codebook"] = (
    "--settings --elements --csv --groups --grid --seed --power-dbm --noise-dbm --objective"
    + SHARED_BY_PILOTS
)
COMMANDS["sound"] = "--power-dbm --noise-dbm --samples --seed"
COMMANDS["estimate"] = "--method --direct-link --pilots --received --received-axes --noise-variance"
for name in ("sound", "estimate"):
    COMMANDS[name] += SHARED_BY_PILOTS + " --loads --loads-axes --loads-as"
    COMMANDS[name] += " --backend --kernels --precision --memory-mib --threads"
STUDY_KEYS = {
    "Study": "format_version title seed schemes channels train test measured link sweep "
    "design beamform compute baseline pool cell errors pilots",
    "ChannelsTable": "model grid spacing_wavelengths test_samples train_samples",
    "FilesTable": "object channels bs_ris ris_user direct sample_axis ris_user_layout "
    "direct_layout bs_ris_axes ris_user_axes direct_axes frequencies_hz user_antennas "
    "cascade cascade_axes",
    "MeasuredTable": "object file frequency_hz matrix reference_ohm axes waves channels_at",
    "LinkTable": "power_dbm noise_dbm",
    "DesignTable": "power_dbm steps batch_size step_size published_steps published_samples ports"
    " network_loss_db",
    "BeamformTable": "objective weights bits starts max_iterations tolerance groups shared "
    "cell_known coupling_known group_size "
    "trace solver_settings",
    "ComputeTable": "precision memory_mib threads kernels checkpoint_seconds",
    "PoolTable": "object channels bs_ris ris_user direct sample_axis ris_user_layout "
    "direct_layout bs_ris_axes ris_user_axes direct_axes frequencies_hz user_antennas "
    "cascade cascade_axes held_out paths carrier_hz row_axis column_axis bs_axis user_axis",
    "CellTable": "object file frequency_hz parameter loss_db bits columns metal empty",
    "ErrorsTable": "estimation_db phase_deg stuck_share fabrication_db precoder",
    "PilotsTable": "settings power_dbm method repeats coherence_symbols",
    "Entry": "scheme label solver",
}


def test_public_names():
    assert set(rx.__all__) == {
        *(x for x in SIGNATURES if "." not in x),
        "InputError",
        "InputWarning",
        "Surface",
        "__version__",
    }


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments(name):
    parameters = inspect.signature(operator.attrgetter(name)(rx)).parameters.values()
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
        "reflective-no-residual transmissive reflective-published transmissive-published "
        "cell-ignored no-surface random fewer-elements tiles beyond-diagonal"
    )
    assert " ".join(SHORT) == "power_dbm users spacing_wavelengths grid elements"
