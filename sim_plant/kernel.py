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

# Rows worked on at once. Machine code is fastest with few, and the interpreter with many.
_COMPILED_LANES, _INTERPRETED_LANES = 20, 100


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
            self._buffer.set_arg(index, array.reshape(-1).data)
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, array.reshape(-1).data)

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """Arguments broadcast over the batch; those left off keep their last values."""
        return list(map(np.ndarray.copy, self.peek(*arguments)))

    def peek(self, *arguments: ArrayLike) -> list[Array]:
        """Like a call, but the next one overwrites the results."""
        inputs = self.inputs
        for index, argument in enumerate(arguments):
            if isinstance(argument, float):
                inputs[index].fill(argument)
            else:
                inputs[index][...] = argument
        self.evaluate()
        return self.outputs


class WideKernel(Kernel):
    """A `Kernel` for hundreds of rows: the same results to the last bit, several times sooner.

    One row is a long chain of operations that wait for each other. Here each operation runs on
    many rows at once, as vector instructions where a C compiler works.
    """

    def __init__(self, function: ca.Function, batch: int) -> None:
        lanes = _COMPILED_LANES
        wide = compiled(_side_by_side(function, lanes), vectorise=True)
        if wide.is_a("MXFunction"):
            lanes = _INTERPRETED_LANES
            wide = _side_by_side(function, lanes)
        groups = -(-batch // lanes)
        super().__init__(wide, groups)
        # Views that leave out the rows which only fill the last group.
        self.inputs = [array.reshape(groups * lanes, -1)[:batch] for array in self.inputs]
        self.outputs = [array.reshape(groups * lanes, -1)[:batch] for array in self.outputs]


@functools.cache
def _side_by_side(function: ca.Function, lanes: int) -> ca.Function:
    """Replays a `dense_function`'s scalar instructions on vectors of `lanes` values."""
    inputs = [ca.MX.sym(f"in{i}", function.nnz_in(i), lanes) for i in range(function.n_in())]
    entries = [ca.horzsplit(matrix.T) for matrix in inputs]
    outputs = [[None] * function.nnz_out(i) for i in range(function.n_out())]
    work = {}
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        source, target = function.instruction_input(index), function.instruction_output(index)
        if operation == ca.OP_CONST:
            work[target[0]] = ca.MX(function.instruction_constant(index))
        elif operation == ca.OP_INPUT:
            work[target[0]] = entries[source[0]][source[1]]
        elif operation == ca.OP_OUTPUT:
            value = work[source[0]]
            outputs[target[0]][target[1]] = ca.repmat(value, lanes // value.numel())
        else:
            apply = ca.MX.unary if len(source) == 1 else ca.MX.binary
            work[target[0]] = apply(operation, *(work[place] for place in source))
    matrices = [ca.densify(ca.horzcat(*columns).T) for columns in outputs]
    return ca.Function(function.name(), inputs, matrices)


def dense_function(name: str, inputs: list[ca.SX], outputs: list[ca.SX]) -> ca.Function:
    """A function that a `Kernel` can call: structural zeros are written out."""
    return ca.Function(name, inputs, [ca.densify(out) for out in outputs], {"cse": True})


@functools.cache
def compiled(function: ca.Function, *, vectorise: bool = False) -> ca.Function:
    """The function as machine code, or as it is where no C compiler works."""
    compiler = shutil.which(os.environ.get("CC", "cc"))
    if compiler is None:
        return function
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        generator = ca.CodeGenerator("kernel.c")
        generator.add(function)
        source, library = generator.generate(folder + os.sep), Path(folder, "kernel.so")
        # Without fused multiply-adds, results match CasADi's interpreter to the last bit.
        flags = ["-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC"]
        flags += ["-O2", "-ftree-vectorize", "-march=native"] if vectorise else ["-O1"]
        try:
            command = [compiler, *flags, source, "-o", str(library), "-lm"]
            subprocess.run(command, check=True, capture_output=True)
            return ca.external(function.name(), str(library))
        except (OSError, subprocess.CalledProcessError, RuntimeError):
            return function
