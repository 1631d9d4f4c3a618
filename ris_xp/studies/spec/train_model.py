"""A `[train]` table that names a model, so that a study trains on one site and tests on another.

Both sites have the same hardware. The model therefore takes its sizes from the test channels.
"""

import dataclasses
from typing import Any

from pydantic import ConfigDict

from ris_xp.channels import MODELS, ChannelModel
from ris_xp.channels.pool import UserPool
from ris_xp.errors import InputError, nearest
from ris_xp.studies.spec.table import StudyTable

SPACINGS = ("spacing_wavelengths", "bs_spacing_wavelengths")
SIZES = ("grid", "antennas", "users", "user_antennas", *SPACINGS)
"""The fields of a training model that follow the test channels."""


def fields_of(model: Any) -> list[str]:
    """List the fields of a model, which is an object or the name of a class."""
    if not isinstance(model, ChannelModel):
        if not isinstance(model, str) or model not in MODELS:
            raise InputError(f"unknown model {model!r}. {nearest(str(model), MODELS)}")
        model = MODELS[model]
    return [field.name for field in dataclasses.fields(model)]


class TrainModelTable(StudyTable):
    """A `[train]` with a `model`. Any field of that model's class is a key too."""

    model_config = ConfigDict(extra="allow")
    model: Any

    @classmethod
    def known_keys(cls, values: dict[str, Any]) -> list[str]:
        if isinstance(values["model"], UserPool):
            raise InputError(
                "a pool's users could be among the test channels. Give it as [pool], which keeps "
                "some users for testing, or give samples of it here and in [test]."
            )
        return ["model", *fields_of(values["model"])]

    def _stated(self) -> dict[str, Any]:
        """Return the fields that the table sets, and the sizes that its object sets.

        An object counts as setting a size if that differs from the default of its class.
        """
        stated = {}
        if not isinstance(self.model, str):
            for field in dataclasses.fields(self.model):
                value = getattr(self.model, field.name)
                if field.name in SIZES and value != field.default:
                    stated[field.name] = value
        for key, value in self.given().items():
            if key != "model":
                stated[key] = tuple(value) if isinstance(value, list) else value
        return stated

    def build(self, sizes: dict[str, Any]) -> ChannelModel:
        """Make the model with the test channels' sizes, and refuse any other size that it sets."""
        stated = self._stated()
        for name, size in sizes.items():
            if stated.get(name, size) != size:
                raise InputError(
                    f"train.{name} is {stated[name]!r}, but the test channels have {size!r}. "
                    "Leave it out of the training model, which then follows the test channels, "
                    "or set the same in [channels]."
                )
        try:
            if isinstance(self.model, str):
                return MODELS[self.model](**sizes | stated)
            model: ChannelModel = self.model
            differing = {name: x for name, x in sizes.items() if x != getattr(model, name)}
            return model._changed(**differing | stated)
        except InputError as error:
            raise InputError(f"in [train], {error}") from None
