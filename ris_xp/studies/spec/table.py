"""What all of a study's tables share."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from ris_xp.errors import InputError, nearest
from ris_xp.limits import MOST_REPEATS

Count = Annotated[int, Field(ge=1, le=MOST_REPEATS)]
Positive = Annotated[float, Field(gt=0)]
Loss = Annotated[float, Field(ge=0, le=100)]
Pair = Annotated[list[Count], Field(min_length=2, max_length=2)]


class StudyTable(BaseModel):
    """A table of a study. It is immutable, and refuses unknown keys and values of a wrong type."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    @classmethod
    def known_keys(cls, values: dict[str, Any]) -> list[str]:
        """List the keys that the table may have. They may depend on its `values`."""
        return list(cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, dict):
            known = cls.known_keys(values)
            for key in values:
                if key not in known:
                    raise InputError(f"unknown key {key!r}. {nearest(str(key), known)}")
        return values

    def given(self, *names: str) -> dict[str, Any]:
        """Return the values that are not None, of these keys or else of all."""
        values = {key: value for key, value in self if value is not None}
        if not names:
            return values
        return {key: value for key, value in values.items() if key in names}


class Source(StudyTable):
    """A table that names a file, or holds the object itself."""

    holds: ClassVar[type]
    object: Any = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        others = set(self.given()) - {"object", "held_out"}
        if self.object is not None and (others or not isinstance(self.object, self.holds)):
            raise InputError(f"object must be a {self.holds.__name__}, with no file beside it.")
        return self
