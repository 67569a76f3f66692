"""The commands that look at a run or change it: status, set, measure, stop and export."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from controller import remote
from controller.commands.options import RunDir, Schedule, Setpoint, reference_flags
from controller.errors import InputError
from controller.journal.export import write_csv
from controller.journal.reader import read_journal
from controller.run_folder import RunFolder
from controller.status import read_status
from controller.terminal import console

Note = Annotated[str, typer.Option(metavar="TEXT", help="A remark to journal with it.")]


def status(
    run_dir: RunDir,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
) -> None:
    """Show whether a run is alive, and how its culture is doing."""
    now = read_status(run_dir)
    if as_json:
        print(json.dumps(now))
        return
    age_h = now["reading_age_h"]
    lines = {
        "state": f"{now['state']} at {now['time_h']:.2f} h (last written {now['timestamp']})",
        "mode": now["mode"] or "starting",
        "reference": "({:.3g}, {:.3g}) g/L".format(*now["reference_g_l"]),
        "estimate": "({:.3g}, {:.3g}) g/L".format(*now["estimate_g_l"])
        if now["estimate_g_l"]
        else "none yet",
        "light": f"blue {now['blue_w_m2']:.3g} W/m2, red {now['red_uw_cm2']:.3g} uW/cm2",
        "link": now["link"],
        "last reading": "none yet" if age_h is None else f"{age_h * 60:.1f} min old",
        "alarms": "; ".join(f"{name}: {text}" for name, text in now["alarms"].items()) or "none",
    }
    for label, text in lines.items():
        console.print(f"{label:14}{text}")
    if now["state"] == "dead":
        console.print(
            "Nothing controls this culture. Run the same command again.", style="bold red"
        )


def set_(
    run_dir: RunDir,
    setpoint: Setpoint = None,
    schedule: Schedule = None,
    policy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An ONNX policy to take over.")
    ] = None,
    note: Note = "",
) -> None:
    """Give a live run a new reference or policy, from its next period on."""
    from controller.files.toml import validate
    from controller.orders import Order
    from controller.policy_file import PolicyFile

    reference = reference_flags(setpoint, schedule)
    if not reference and not policy:
        raise InputError("give --setpoint, --schedule or --policy")
    with read_journal(run_dir) as journal:
        configured = journal.meta("config").get("reference", {})
    if schedule and "interpolation" in configured:
        reference["interpolation"] = configured["interpolation"]
    new = PolicyFile(policy) if policy else None
    fields = {"reference": reference or None, "policy_sha256": new and new.sha256, "note": note}
    order = validate(Order, fields, "the command line")
    if new:
        RunFolder(run_dir).keep_policy(new.sha256, new.content)
    remote.send(run_dir, order)
    console.print("Journalled. It applies from the next period.")


def measure(
    run_dir: RunDir,
    b1: Annotated[float | None, typer.Option("--b1", help="Strain 1, in g/L.")] = None,
    b2: Annotated[float | None, typer.Option("--b2", help="Strain 2, in g/L.")] = None,
    total: Annotated[float | None, typer.Option(help="Both strains, in g/L.")] = None,
    fraction: Annotated[float | None, typer.Option(help="Strain 1's share, 0 to 1.")] = None,
    age_h: Annotated[float, typer.Option(help="Hours since the sample was taken.")] = 0.0,
    noise: Annotated[
        float, typer.Option(help="Standard deviation: relative, except for a fraction.")
    ] = 0.1,
    note: Note = "",
) -> None:
    """Enter an offline measurement, such as a plate count, into a live run."""
    from controller.files.toml import validate
    from controller.orders import Order

    values = {"b1": b1, "b2": b2, "total": total, "fraction": fraction}
    fields = {"measurement": values | {"age_h": age_h, "noise": noise}, "note": note}
    remote.send(run_dir, validate(Order, fields, "the command line"))
    console.print("Journalled. The estimate takes it in at the next period.")


def stop(run_dir: RunDir) -> None:
    """End a run for good, with the LEDs dark."""
    console.print(remote.stop(run_dir))


def export(run_dir: RunDir) -> None:
    """Print a run as CSV, with one row for each period."""
    with read_journal(run_dir) as journal:
        write_csv(journal, sys.stdout)
