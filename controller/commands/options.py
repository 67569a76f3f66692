"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError

RunDir = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]
Setpoint = Annotated[
    str | None, typer.Option(metavar="B1,B2", help="Biomass of each strain to hold, in g/L.")
]
Schedule = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table with the columns time_h, b1, b2.")
]


def reference_flags(setpoint: str | None, schedule: Path | None) -> dict[str, object]:
    """The `[reference]` table that these flags stand for; empty if neither is given."""
    if setpoint is not None and schedule is not None:
        raise InputError("give --setpoint or --schedule, not both")
    if setpoint is None:
        return {"schedule": schedule.absolute()} if schedule else {}
    try:
        b1, b2 = (float(part) for part in setpoint.split(","))
    except ValueError as error:
        raise InputError(
            f"--setpoint: should be two numbers such as 3,4.5, not {setpoint!r}"
        ) from error
    return {"setpoint": (b1, b2)}
