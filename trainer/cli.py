"""The `trainer` command."""

import sys

from controller.terminal import new_app, run_app
from trainer.commands import evaluate, fit, paper, train

_TRAIN_EXTRA = (
    "torch",
    "onnx",
    "onnxscript",
    "scipy",
    "dask",
    "distributed",
    "tomli_w",
    "cloudpickle",
)

app = new_app("Train, score and fit policies for `controller`, offline.")
app.command()(train.train)
app.command()(evaluate.evaluate)
app.command()(fit.fit)
app.command()(paper.paper)
app.command()(paper.sweep)


def main() -> None:
    try:
        run_app(app)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _TRAIN_EXTRA:
            raise
        sys.exit(
            f"error: this needs {error.name}; install optoloop's train extra. "
            "In its folder, that is: pip install -e '.[train]'"
        )
