"""`trainer evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.errors import InputError
from controller.terminal import console, progress_bar

if TYPE_CHECKING:
    from controller.config import LawName

_LAWS: "tuple[LawName, ...]" = ("policy", "pi", "mpc")


def evaluate(
    policy: Annotated[
        Path | None, typer.Argument(metavar="[POLICY]", help="The shipped one by default.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where scores.json and scores.png go.")
    ] = Path("evaluation"),
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A row to score, or 'all' for the harder ones too. Repeatable."
        ),
    ] = None,
    law: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="policy, pi or mpc. Repeatable.")
    ] = None,
    params: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The lab to simulate, if not the policy's own."),
    ] = None,
    episodes: Annotated[
        int,
        typer.Option(
            min=1, max=100_000, metavar="N", help="For each random row; long rows get 15 % of it."
        ),
    ] = 200,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Shifts the episodes' seeds.")] = 0,
) -> None:
    """Score a policy beside tuned PI and MPC, on the same simulated reactors."""
    from controller.files.toml import read_settings
    from controller.policy_file import SHIPPED_POLICY
    from sim_plant.parameters import Parameters
    from trainer.evaluation.report import score_table, write_report
    from trainer.evaluation.scoring import FIRST_SEED, Evaluation
    from trainer.evaluation.suite import ROWS, TABLE

    for flag, given, known in (("--scenario", scenario, (*ROWS, "all")), ("--law", law, _LAWS)):
        if unknown := [name for name in given or () if name not in known]:
            raise InputError(f"{flag}: {unknown[0]!r} should be one of {', '.join(known)}")
    rows = list(ROWS if scenario and "all" in scenario else dict.fromkeys(scenario or TABLE))
    laws = [name for name in _LAWS if name in (law or _LAWS)]
    plant = read_settings(Parameters, params) if params else None
    evaluation = Evaluation.of(policy or SHIPPED_POLICY, episodes, plant, FIRST_SEED + seed)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out: {out}: {error.strerror}") from error
    with progress_bar() as bar:
        scores = list(
            bar.track(evaluation.scores(rows, laws), len(rows) * len(laws), description="scoring")
        )
    console.print(score_table(scores))
    write_report(evaluation, scores, out)
    console.print(f"Saved in {out}")
