"""Sets of the settings that a scheme may declare. Each is a table's name or a dotted key."""


def keys(table: str, names: str) -> frozenset[str]:
    """Make the dotted keys of a table from their names, which spaces separate."""
    return frozenset(f"{table}.{name}" for name in names.split())


SCORING = (
    keys("beamform", "objective weights trace")
    | keys("errors", "estimation_db precoder")
    | keys("pilots", "power_dbm repeats coherence_symbols")
)
"""Every scheme has a precoder, and so applies these."""
SEARCH = keys("beamform", "starts max_iterations tolerance")
"""These say how hard a solver tries."""
CELLS = {"cell"} | keys("beamform", "bits shared") | keys("errors", "phase_deg stuck_share")
"""These apply to a surface that has cells."""
SOUNDING = keys("pilots", "settings method")
"""These say how the channels are learnt before the loads are chosen."""
SOLVING = SCORING | SEARCH | CELLS | SOUNDING | keys("beamform", "cell_known") | {"solver"}
"""These apply to a scheme that searches for its cells' loads."""
OF_OWN_SOLVER = "beamform.solver_settings"
"""This applies only where the solver is a function of the user's."""
GROUPS = keys("beamform", "groups")
"""This applies where the user may tie cells together."""
NETWORK = keys("beamform", "coupling_known") | keys("errors", "fabrication_db")
"""These apply to a surface that has a fixed network between its elements and its cells."""
