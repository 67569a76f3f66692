"""A policy as it is stored: one ONNX file that describes itself and carries a checksum."""

import functools
import hashlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import onnxruntime
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, JsonValue, ValidationError

from controller.errors import InputError, explain
from controller.files.text import read_bytes
from sim_plant.arrays import Array
from sim_plant.parameters import Parameters
from sim_plant.settings import Positive, Settings

SHIPPED_POLICY = Path(__file__).with_name("bench_policy.onnx")
MAX_POLICY_BYTES = 16_000_000
FORMAT_VERSION = 1
INPUT_NAME, OUTPUT_NAME = "observation", "action"
METADATA_KEY = "optoloop"
CHECKSUM_KEY = "optoloop_sha256"
BLANK_CHECKSUM = "0" * 64
"""The checksum is that of the whole file with this in the checksum's own place."""
_CHECKSUM = re.compile(CHECKSUM_KEY.encode() + rb"..([0-9a-f]{64})", re.DOTALL)


class Units(Settings):
    biomass: Literal["g/L"] = "g/L"
    blue: Literal["W/m2"] = "W/m2"
    red: Literal["uW/cm2"] = "uW/cm2"
    time: Literal["h"] = "h"


class PolicyInfo(Settings):
    format_version: Literal[1] = 1
    kind: Literal["bench", "paper"]
    units: Units = Field(default_factory=Units)
    parameters: Parameters
    """The model that it was trained on, with the period and the light limits."""
    trained_range_g_l: tuple[Positive, Positive]
    """The least and the most that training asked of one strain."""
    preview_periods: Annotated[int, Field(ge=1, le=200)] = 1
    """How far ahead it looks in the reference."""
    task: dict[str, JsonValue] | None = None
    """All that a paper policy knows: `scenario`, `reference` and `hours`."""
    training: dict[str, JsonValue]
    """How it was trained."""


class PolicyFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.content = read_bytes(path, MAX_POLICY_BYTES)
        # Checked first, so that onnxruntime is never given a damaged policy.
        found = _CHECKSUM.search(self.content)
        self.sha256 = found[1].decode() if found else ""
        if found:
            blanked = self.content.replace(found[1], BLANK_CHECKSUM.encode(), 1)
            if hashlib.sha256(blanked).hexdigest() != self.sha256:
                raise InputError(f"{path}: damaged or edited, as its checksum differs")
        self._session = self._open()
        metadata = self._session.get_modelmeta().custom_metadata_map if found else {}
        if METADATA_KEY not in metadata:
            raise InputError(f"{path}: an ONNX model, but not a policy made by `trainer`")
        self.info = self._describe(metadata[METADATA_KEY])

    def run(self, rows: ArrayLike) -> Array:
        """The network's output for each row of input."""
        feed = {INPUT_NAME: np.asarray(rows, dtype=np.float32)}
        output: Array = self._session.run([OUTPUT_NAME], feed)[0].astype(np.float64)
        return output

    def bind(self, rows: NDArray[np.float32], output: NDArray[np.float32]) -> Callable[[], None]:
        """A quicker `run`, from one array to the other. The caller must keep both alive."""
        session = self._open(batch=len(rows))
        binding, wrap = session.io_binding(), onnxruntime.OrtValue.ortvalue_from_numpy
        binding.bind_ortvalue_input(INPUT_NAME, wrap(rows))
        binding.bind_ortvalue_output(OUTPUT_NAME, wrap(output))
        return functools.partial(session.run_with_iobinding, binding)

    def _open(self, batch: int | None = None) -> onnxruntime.InferenceSession:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        if batch:
            options.add_free_dimension_override_by_name("batch", batch)
        try:
            return onnxruntime.InferenceSession(
                self.content, options, ["CPUExecutionProvider"], enable_fallback=False
            )
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise InputError(f"{self.path}: not an ONNX model, or a damaged one") from error

    def _describe(self, text: str) -> PolicyInfo:
        try:
            fields = json.loads(text)
            if (version := fields["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{self.path}: policy format {version} needs a newer optoloop")
            return PolicyInfo.model_validate(fields)
        except ValidationError as error:
            raise InputError(f"{self.path}: {explain(error)}") from error
        except (json.JSONDecodeError, KeyError, TypeError) as error:
            raise InputError(f"{self.path}: its description is unreadable") from error
