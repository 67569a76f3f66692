"""Validated settings from a TOML file."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from controller.errors import InputError, explain
from controller.files.text import read_text
from sim_plant.settings import Settings

MAX_SETTINGS_BYTES = 1_000_000
_S = TypeVar("_S", bound=Settings)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_SETTINGS_BYTES)
    try:
        return tomllib.loads(text.rstrip("\0\x1a"))
    except RecursionError as error:
        raise InputError(f"{path}: nested too deeply") from error
    except ValueError as error:
        hint = "; put a Windows path in 'single quotes'" if "\\" in text else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from error


def validate(kind: type[_S], fields: object, source: object, folder: Path | None = None) -> _S:
    """Errors name `source`. Relative paths among the fields start from `folder`."""
    try:
        return kind.model_validate(fields, context={"folder": folder})
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error)}") from error


def read_settings(kind: type[_S], path: Path) -> _S:
    return validate(kind, read_toml(path), path, path.parent)
