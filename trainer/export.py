"""Turns a trained network into one ONNX file, and proves that it computes the same."""

import hashlib
import logging
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import onnx
import torch

from controller.errors import FaultError
from controller.files.text import write_atomically
from controller.policy_file import (
    BLANK_CHECKSUM,
    CHECKSUM_KEY,
    INPUT_NAME,
    METADATA_KEY,
    OUTPUT_NAME,
    PolicyFile,
    PolicyInfo,
)
from sim_plant.arrays import Array

# Allowed difference in light: a thousandth of its value, plus one step of a 16-bit LED.
_RELATIVE_TOLERANCE = 1e-3
_LED_STEP = 1 / 65535


def export_policy(
    network: torch.nn.Module,
    info: PolicyInfo,
    probes: torch.Tensor,
    path: Path,
    to_light: Callable[[Array], Array] = lambda output: output,
) -> None:
    """Write `path`, unless ONNX and torch give different light for any row of `probes`."""
    content = _serialise(network.eval(), info, probes)
    with tempfile.TemporaryDirectory() as folder, torch.no_grad():
        draft = Path(folder, path.name)
        draft.write_bytes(content)
        exported = to_light(PolicyFile(draft).run(probes.numpy()))
        trained = to_light(network(probes).double().numpy())
    allowed = _RELATIVE_TOLERANCE * np.abs(trained) + _LED_STEP * info.parameters.light_max
    if not (np.abs(exported - trained) <= allowed).all():
        raise FaultError(f"{path}: not written, since ONNX and torch give different light")
    write_atomically(path, content)


def _serialise(network: torch.nn.Module, info: PolicyInfo, probes: torch.Tensor) -> bytes:
    # The exporter remarks on optional packages and on its own deprecations.
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        program = torch.onnx.export(
            network,
            (probes,),
            input_names=[INPUT_NAME],
            output_names=[OUTPUT_NAME],
            dynamic_shapes=({0: "batch"},),
            opset_version=18,
            verbose=False,
        )
    assert program is not None
    model = program.model_proto
    # These hold stack traces, and with them the paths of the computer that trained it.
    graph = model.graph
    for part in (graph, *graph.node, *graph.value_info, *graph.input, *graph.output):
        part.ClearField("metadata_props")
    fields = {METADATA_KEY: info.model_dump_json(), CHECKSUM_KEY: BLANK_CHECKSUM}
    onnx.helper.set_model_props(model, fields)
    blank: bytes = model.SerializeToString()
    before, _, after = blank.rpartition(BLANK_CHECKSUM.encode())
    return before + hashlib.sha256(blank).hexdigest().encode() + after
