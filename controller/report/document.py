"""The report: one HTML file that needs no other. Only its charts need scripts."""

import html
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from string import Template
from typing import Any

from controller.files.text import check_output, write_atomically
from controller.journal.reader import JournalReader, read_journal
from controller.journal.records import JOURNAL_NAME, Event
from controller.report.history import read_history
from controller.status import read_status
from controller.summary import tracking_error
from controller.timekeeping import timestamp

STATIC = Path(__file__).with_name("static")
REPORT_NAME = "report.html"


def write_report(folder: Path, out: Path | None = None) -> Path:
    page, out = render_report(folder), out or folder / REPORT_NAME
    check_output(out, inputs=[folder / JOURNAL_NAME])
    write_atomically(out, page)
    return out


def run_name(folder: Path) -> str:
    """The folder's name as valid text, which a name from another system may not be."""
    return os.fsencode(folder.resolve().name).decode(errors="replace")


def render_report(folder: Path) -> bytes:
    status = read_status(folder)
    with read_journal(folder) as journal:
        history, started = read_history(journal), journal.meta("started")
        figures = _figures(journal, status)
        sections = [*_event_sections(list(journal.events())), *_setting_sections(journal)]
    texts = {
        "name": run_name(folder),
        "state": status["state"],
        "about": f"Plant: {status['plant']} · Law: {status['law']} · Started {_utc(started)} · "
        f"Last written {_utc(status['timestamp'])}",
        "written": _utc(timestamp()),
    }
    page = Template(Path(__file__).with_name("template.html").read_text("utf-8")).substitute(
        {key: html.escape(text) for key, text in texts.items()},
        figures=figures,
        sections="\n".join(sections),
        # With no "<" in it, no note can end the script element that holds it.
        history=json.dumps(history, separators=(",", ":")).replace("<", "\\u003c"),
        style=_static("vendor/uPlot.min.css", "style.css"),
        licence=_static("vendor/uPlot.LICENSE"),
        library=_static("vendor/uPlot.iife.min.js"),
        # Three modules joined into one, which has nothing left to import.
        charts=re.sub(r"(?m)^import .*", "", _static("layout.js", "backdrop.js", "charts.js")),
    )
    # A path in the config may hold bytes that are not text.
    return page.encode(errors="replace")


def _figures(journal: JournalReader, status: dict[str, Any]) -> str:
    tracking, estimate = tracking_error(journal.periods()), status["estimate_g_l"]
    alarms = sum(event.kind == "alarm" for event in journal.events())
    figures = [("Duration", f"{status['time_h']:.1f} h", f"{status['time_h'] / 24:.1f} days")]
    if tracking:
        figures += [
            ("Tracking error", f"{tracking.naae:.4f}", f"NAAE of {tracking.judged_on}"),
            ("In the second half", f"{tracking.naae_second_half:.4f}", "NAAE"),
        ]
    if estimate:
        reference = "g/L, for a reference of {:.3g}, {:.3g}".format(*status["reference_g_l"])
        figures.append(("Last estimate", "{:#.3g}, {:#.3g}".format(*estimate), reference))
    figures.append(("Alarms raised", str(alarms), f"{len(status['alarms'])} not cleared"))
    tile = '<div class="tile"><dt>{}</dt><dd class="value">{}</dd><dd>{}</dd></div>'
    return "".join(tile.format(*map(html.escape, figure)) for figure in figures)


def _event_sections(events: list[Event]) -> Iterator[str]:
    titles = {"alarm": "Alarms", "cleared": "Alarms", "operator": "Operator changes"}
    for title in ("Alarms", "Operator changes", "Other events"):
        rows = [
            (f"{e.time_h:.2f} h", _utc(e.timestamp), f"{e.kind}: {e.name}", e.message)
            for e in events
            if titles.get(e.kind, "Other events") == title
        ]
        yield _section(title, rows, "events")


def _setting_sections(journal: JournalReader) -> Iterator[str]:
    config, law = journal.meta("config"), journal.meta("law")
    calibration = {key: config.pop(key) for key in ("light", "sensors")}
    simulated = config["plant"]["kind"] == "sim"
    policy_title = "Policy" if law == "policy" else f"Policy (not in charge: the law is {law})"
    tables = {
        "Calibration": calibration,
        "Config": config,
        "Reference at the end": journal.meta("reference"),
        policy_title: journal.meta("policy"),
        "Model": journal.meta("parameters"),
    }
    query = "SELECT key FROM meta WHERE key GLOB 'config_until_*_h' ORDER BY rowid"
    for (key,) in journal.connection.execute(query).fetchall():
        tables[f"Config until {float(key.split('_')[2]):.2f} h"] = journal.meta(key)
    yield '<div class="columns">'
    for title, table in tables.items():
        empty = "None: the plant is simulated." if simulated else "None."
        yield _section(title, _flattened(table), "settings", empty)
    yield "</div>"


def _flattened(value: object, name: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flattened(inner, f"{name}.{key}" if name else key)
    elif value not in (None, []):
        yield name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _section(title: str, rows: Iterable[Sequence[str]], style: str, empty: str = "None.") -> str:
    cells = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
    body = "\n".join(f"<tr>{row}</tr>" for row in cells)
    content = f'<table class="{style}">{body}</table>' if body else f'<p class="quiet">{empty}</p>'
    return f'<section class="card"><h2>{html.escape(title)}</h2>{content}</section>'


def _utc(stamp: str) -> str:
    return stamp.replace("T", " ").replace("+00:00", " UTC")


def _static(*names: str) -> str:
    return "\n".join((STATIC / name).read_text("utf-8") for name in names)
