"""Plans what a scheme learns for its pilots, and refuses pilots that cannot work."""

from dataclasses import replace

from ris_xp.channels.samples import Channels
from ris_xp.errors import InputError
from ris_xp.pilots.codebook_choosing import samples_for_choosing
from ris_xp.pilots.codebook_site import samples_for_estimating
from ris_xp.studies.run.evaluation import Evaluation
from ris_xp.studies.run.learning import LearnAntennas, LearnPrior, MakeCodebook
from ris_xp.studies.run.sounding import FromPilots
from ris_xp.studies.run.tasks import Draw, Task
from ris_xp.studies.schemes.base import Scheme
from ris_xp.studies.schemes.impairments import Errors
from ris_xp.studies.spec.inputs import Inputs
from ris_xp.studies.spec.schema import Study

_EXACT_INSTEAD = "give this scheme exact channels, with pilots = {}"
_ANTENNA_SAMPLES = 256  # A model draws so many channels for the antennas' covariance.


def check_pilots(study: Study, scheme: Scheme) -> None:
    """Refuse an incomplete `[pilots]`, or one that does not go with the scheme or the errors.

    `study` has the scheme's overrides.
    """
    table = study.pilots
    if not table.given():
        return
    if not scheme.has_loads:
        raise InputError(f"pilots can only sound a surface that has loads; {_EXACT_INSTEAD}.")
    if study.errors.estimation_db is not None:
        raise InputError(
            "errors.estimation_db and [pilots] both say how well the channels are known. Leave "
            f"estimation_db out, or {_EXACT_INSTEAD}."
        )
    if table.power_dbm is None:
        raise InputError(
            "pilots.power_dbm is missing. Give the pilot power of each user antenna, or "
            f"{_EXACT_INSTEAD}."
        )
    if not scheme.searches or study.beamform.shared:  # It sounds no settings.
        return
    if table.method == "least-squares" and (scheme.ties_ports or study.beamform.groups is not None):
        raise InputError(
            'least squares needs a cell of its own at every port. Use the method "mmse" for '
            "groups, tiles and fewer elements."
        )
    if table.settings is None:
        raise InputError(f"pilots.settings is missing. Say how many to sound, or {_EXACT_INSTEAD}.")


def _is_cascade(train: Draw, inputs: Inputs) -> bool:
    """Say whether the training channels lack the two hops, which a prior describes."""
    source = inputs.held[train.source]
    return isinstance(source, Channels) and source.is_cascade


def notes_on_pilots(pilots: FromPilots | None, train: Draw | None, inputs: Inputs) -> list[str]:
    """Note what a scheme does without, because the training channels are missing or a cascade."""
    if pilots is None:
        return []
    if train is not None:
        lacks_prior = pilots.method == "mmse" and _is_cascade(train, inputs)
        return (
            ["white prior and orthogonal codebook since [train] is a cascade"]
            if lacks_prior
            else []
        )
    if pilots.method == "mmse":
        return ["white prior and orthogonal codebook for lack of [train]"]
    if pilots.method == "best-setting":
        return ["orthogonal codebook for lack of [train]"]
    return []


def _some(train: Draw, count: int) -> Draw:
    """Choose so many training samples, unless the study gives `train_samples`."""
    return replace(train, count=train.count or count)


def _codebook_task(task: Evaluation, pilots: FromPilots, train: Draw, needs: Task | None) -> Task:
    """Make the codebook's task. It holds nothing that would keep other schemes from sharing it."""
    is_chosen_from = pilots.method == "best-setting"
    samples_for = samples_for_choosing if is_chosen_from else samples_for_estimating
    training = replace(
        task,
        scheme=replace(task.scheme, solver=Scheme.solver),
        samples=_some(train, samples_for(pilots.settings)),
        observer=task.observer.in_training(),
        errors=Errors(),
        needs=needs,
    )
    return MakeCodebook(training, pilots.settings, is_chosen_from)


def with_learning(
    task: Evaluation, pilots: FromPilots, train: Draw | None, inputs: Inputs
) -> Evaluation:
    """Put before an evaluation the tasks that learn what its pilots need.

    Least squares learns nothing, since it is the textbook's baseline.
    """
    if train is None or pilots.method == "least-squares":
        return task
    needs = task.needs
    if pilots.method != "mmse":
        needs = LearnAntennas(_some(train, _ANTENNA_SAMPLES), needs)
    elif _is_cascade(train, inputs):  # A white prior needs settings that cover all directions.
        return task
    else:
        needs = LearnPrior(train, needs)
    if pilots.settings:
        needs = _codebook_task(task, pilots, train, needs)
    return replace(task, needs=needs)
