"""Calls a CasADi function on NumPy batches with next to no overhead."""

import functools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from sim_plant.arrays import Array


class Kernel:
    """A function of dense vectors, evaluated for each row of a batch. Not thread-safe.

    A matrix comes out flattened column by column, as CasADi stores it.
    """

    def __init__(self, function: ca.Function, batch: int = 1) -> None:
        self.inputs = [np.zeros((batch, function.nnz_in(i))) for i in range(function.n_in())]
        self.outputs = [np.zeros((batch, function.nnz_out(i))) for i in range(function.n_out())]
        self._function = function.map(batch) if batch > 1 else function
        self._buffer, self.evaluate = self._function.buffer()
        for index, array in enumerate(self.inputs):
            self._buffer.set_arg(index, memoryview(array.reshape(-1)))
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, memoryview(array.reshape(-1)))

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """Arguments broadcast over the batch; those left off keep their last values."""
        for array, argument in zip(self.inputs, arguments, strict=False):
            array[...] = argument
        self.evaluate()
        return [array.copy() for array in self.outputs]


def dense_function(name: str, inputs: list[ca.SX], outputs: list[ca.SX]) -> ca.Function:
    """A function that a `Kernel` can call: structural zeros are written out."""
    return ca.Function(name, inputs, [ca.densify(out) for out in outputs], {"cse": True})


@functools.cache
def compiled(function: ca.Function) -> ca.Function:
    """The function as machine code, or as it is where no C compiler works."""
    compiler = shutil.which(os.environ.get("CC", "cc"))
    if compiler is None:
        return function
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        generator = ca.CodeGenerator("kernel.c")
        generator.add(function)
        source, library = generator.generate(folder + os.sep), Path(folder, "kernel.so")
        # Without fused multiply-adds, results match CasADi's interpreter to the last bit.
        flags = ["-O1", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC"]
        try:
            command = [compiler, *flags, source, "-o", str(library), "-lm"]
            subprocess.run(command, check=True, capture_output=True)
            return ca.external(function.name(), str(library))
        except (OSError, subprocess.CalledProcessError, RuntimeError):
            return function
