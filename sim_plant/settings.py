"""The base of every validated setting in the project."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def anchor(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    folder = (info.context or {}).get("folder") or Path()
    return Path(folder, os.path.expanduser(path)).absolute()  # noqa: PTH111 - this one never raises


UserPath = Annotated[Path, AfterValidator(anchor)]
"""A path that, if relative, starts from the folder of the file that names it."""
Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]


class Settings(BaseModel):
    """Immutable and finite. An unknown key is refused, since it is usually a typing slip."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        # A rejected value may be a secret.
        hide_input_in_errors=True,
        # Most commands use few of the models, and start-up is slow on a Raspberry Pi.
        defer_build=True,
    )
