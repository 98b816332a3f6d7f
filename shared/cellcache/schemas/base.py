"""What all documents have in common."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class Document(BaseModel):
    """Input: checked once, and unchanged afterwards. Unknown keys are refused by name."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class Report(BaseModel):
    """Output. Unknown keys are passed over, so that an older reader opens a newer report."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Notice(Report):
    """Something that did not stop the work, but that its owner should know."""

    code: str
    """A stable name for the kind of warning."""
    message: str


def _number_as_digits(value: object) -> object:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


Id = Annotated[str, Field(min_length=1), BeforeValidator(_number_as_digits)]

NULL_AS_DEFAULTS = BeforeValidator(lambda value: {} if value is None else value)
"""For an optional object: many languages write one that was never set as null."""
