"""What both command lines share: the console, and errors as messages with an exit status."""

import contextlib
import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from controller.errors import FaultError, InputError
from drivers.interface import LinkError

_MOST_WAITING_LINES = 1000
_LAST_LINES_WAIT_S = 5.0

# Users' text stays text: a path such as "[old]" must not be read as a style.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
_errors = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def new_app(purpose: str) -> typer.Typer:
    app = typer.Typer(
        help=purpose,
        # Wide enough that no command's summary is cut short.
        context_settings={"terminal_width": 100, "max_content_width": 100},
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        # A traceback with local variables could show a password.
        pretty_exceptions_enable=False,
    )

    @app.callback()
    def options(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, help="Show the version.")
        ] = False,
    ) -> None: ...

    return app


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        console.print(f"optoloop {version('optoloop')}")
        raise typer.Exit


def progress_bar() -> Progress:
    """A bar on a terminal, and nothing in a pipe or a service's log."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=_errors,
        transient=True,
        disable=not _errors.is_terminal,
    )


class _LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        serious = record.levelno >= logging.WARNING
        prefix = f"{record.levelname.lower()}: " if serious else ""
        # A log on a full disk or a closed pipe must not stop control.
        try:
            _errors.print(prefix + self.format(record), style="yellow" if serious else None)
        except (OSError, SystemExit):
            return


_handler = _LogHandler()


@contextlib.contextmanager
def logging_without_waiting() -> Iterator[None]:
    """Within this, a stalled terminal or pipe costs lines of the log, but no time."""
    waiting: queue.Queue[logging.LogRecord | None] = queue.Queue(_MOST_WAITING_LINES)

    def defer(record: logging.LogRecord | None) -> bool:
        if threading.current_thread() is writer:
            return True
        with contextlib.suppress(queue.Full):
            waiting.put_nowait(record)
        return False

    def write() -> None:
        while record := waiting.get():
            _handler.handle(record)

    writer = threading.Thread(target=write, name="log", daemon=True)
    writer.start()
    _handler.addFilter(defer)
    try:
        yield
    finally:
        defer(None)
        writer.join(_LAST_LINES_WAIT_S)
        _handler.removeFilter(defer)


def run_app(app: typer.Typer) -> None:
    for package in ("trainer", "controller", "drivers"):
        logging.getLogger(package).addHandler(_handler)
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        app()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, FaultError, LinkError, OSError) as error:
        _errors.print(f"error: {error}", style="red")
        sys.exit(2 if isinstance(error, InputError) else 1)
