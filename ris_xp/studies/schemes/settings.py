"""The settings that schemes may declare, as a study's tables or dotted keys."""


def keys(table: str, names: str) -> frozenset[str]:
    return frozenset(f"{table}.{name}" for name in names.split())


SCORING = keys("beamform", "objective weights") | keys("errors", "estimation_db precoder")
SEARCH = keys("beamform", "starts max_iterations tolerance")
CELLS = {"cell"} | keys("beamform", "bits shared") | keys("errors", "phase_deg stuck_share")
SOLVING = SCORING | SEARCH | CELLS | keys("beamform", "cell_known") | {"solver"}
GROUPS = keys("beamform", "groups")
NETWORK = keys("beamform", "coupling_known") | keys("errors", "fabrication_db")
