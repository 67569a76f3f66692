"""`controller run`."""

import contextlib
import itertools
import logging
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.commands.options import Schedule, Setpoint, reference_flags
from controller.errors import InputError
from controller.terminal import console, logging_without_waiting, progress_bar

if TYPE_CHECKING:
    from controller.config import Config

log = logging.getLogger(__name__)


def run(
    plant: Annotated[
        str | None, typer.Option(metavar="KIND", help="sim, serial, mqtt or pioreactor.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML config. Flags override it.")
    ] = None,
    policy: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An ONNX policy, in place of the shipped one."),
    ] = None,
    run_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where the run is kept. An interrupted run there resumes."
        ),
    ] = None,
    setpoint: Setpoint = None,
    schedule: Schedule = None,
    hours: Annotated[
        float | None, typer.Option(metavar="H", help="Plant hours from the run's start to its end.")
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Plant seconds per real second, for sim or an emulator."),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="For sim: startup (the default), hold, sine, steps, ageing, cytometry, nominal, "
            "or case1 to case4.",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="For sim: draws the plant and its noise.")
    ] = None,
    law: Annotated[
        str | None, typer.Option(metavar="NAME", help="policy (the default), pi, mpc or identify.")
    ] = None,
    params: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The model for pi, mpc or identify.")
    ] = None,
) -> None:
    """Control a reactor, real or simulated, until the run ends or is stopped."""
    from controller.plan import make_plan
    from controller.session import run_session

    flags: dict[str, dict[str, Any]] = {
        "plant": {"kind": plant, "scenario": scenario, "seed": seed},
        "reference": reference_flags(setpoint, schedule),
        "control": {
            "law": law,
            "policy": policy and policy.absolute(),
            "params": params and params.absolute(),
        },
        "run": {"hours": hours, "speed": speed},
    }
    plan = make_plan(_configure(config, run_dir, flags))
    if not plan.scenario and (plan.config.run.speed or 1) != 1:
        log.warning("a speed other than 1 is for an emulated device; cells cannot be hurried")
    path = run_dir or _new_folder(plan.config.plant.kind)
    with contextlib.suppress(OSError):  # output on a full disk must not keep control from starting
        console.print(f"Running on the {plan.config.plant.kind} plant, in {path}")
    with progress_bar() as bar, logging_without_waiting():
        task = bar.add_task("starting", total=plan.hours)
        state = run_session(
            plan,
            path,
            lambda loop: bar.update(
                task,
                completed=loop.timeline.now_h(),
                description=f"{loop.timeline.now_h():.1f} h, {loop.mode}",
            ),
        )
    _summarise(path, state)


def _configure(
    file: Path | None, run_dir: Path | None, flags: dict[str, dict[str, Any]]
) -> "Config":
    from controller.config import Config, overridden
    from controller.files.toml import read_toml, validate
    from controller.resume import Earlier
    from controller.run_folder import RunFolder

    fields: dict[str, Any] = {}
    earlier = Earlier.read(RunFolder(run_dir)) if run_dir and not file else None
    if file:
        fields = read_toml(file)
    elif run_dir and earlier:
        fields = earlier.config
        if not Path(fields["control"].get("policy", ".")).exists():
            fields["control"]["policy"] = RunFolder(run_dir).policy_path(earlier.configured_policy)
    fields = overridden(fields, flags)
    if not file and "kind" not in fields.get("plant", {}):
        raise InputError("say what to control: --plant sim, or --config FILE for a device")
    if not file and not earlier and fields["plant"]["kind"] in ("serial", "mqtt", "pioreactor"):
        raise InputError(
            "a device needs --config FILE, with its address and its LEDs' calibration; "
            f"write one with `controller init --plant {fields['plant']['kind']}`"
        )
    return validate(Config, fields, file or "the command line", file.parent if file else None)


def _new_folder(kind: str) -> Path:
    stem = f"{kind}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for name in names if not (path := Path("runs", name)).exists())


def _summarise(path: Path, state: str) -> None:
    from controller.journal.reader import read_journal
    from controller.report.document import write_report
    from controller.summary import tracking_error

    with read_journal(path) as journal:
        last, tracking = journal.last_period(), tracking_error(journal.periods())
        alarms = sum(event.kind == "alarm" for event in journal.events())
    console.print(
        f"{state.capitalize()} at {last.time_h if last else 0:g} h. Alarms raised: {alarms}."
    )
    if last and last.b1_estimate:
        console.print(
            f"Estimated biomass: ({last.b1_estimate:.3g}, {last.b2_estimate:.3g}) g/L, "
            f"for a reference of ({last.b1_ref:.3g}, {last.b2_ref:.3g})."
        )
    if tracking:
        console.print(
            f"Tracking error (NAAE) of {tracking.judged_on}: {tracking.naae:.4f} overall, "
            f"{tracking.naae_second_half:.4f} in the second half."
        )
    console.print(f"Saved in {path}")
    if state == "interrupted":
        console.print(f"To resume, run the same command with --run-dir {path}")
        return
    try:
        console.print(f"Report: {write_report(path)}")
    except (InputError, OSError) as error:
        log.warning("the run is saved, but its report could not be written: %s", error)
