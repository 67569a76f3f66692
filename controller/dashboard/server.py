"""Listens, says where, and serves until it is told to end."""

import contextlib
import os
import socket
from pathlib import Path

import uvicorn

from controller.dashboard.access import TOKEN_VARIABLE, token_for
from controller.dashboard.app import make_app
from controller.errors import FaultError, InputError
from controller.terminal import console


def serve(root: Path, host: str, port: int) -> None:
    if not root.is_dir():
        raise InputError(f"{root}: not a folder; give a run's folder, or one that holds runs")
    token = token_for(host)
    config = uvicorn.Config(
        make_app(root, token), log_level="error", access_log=False, timeout_graceful_shutdown=2
    )
    with _listen(host, port) as listener, contextlib.suppress(KeyboardInterrupt):
        console.print(f"Serving {root} at {_url(host, listener.getsockname()[1])}")
        if token:
            console.print(f"Log in with the token in {TOKEN_VARIABLE}.")
        console.print("Ctrl-C ends the dashboard, and no run.")
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise FaultError(
            f"cannot listen on {host}, port {port}: {cause}; choose another --port or --host"
        ) from error


def _url(host: str, port: int) -> str:
    name = socket.gethostname() if host in ("0.0.0.0", "::", "") else host
    return f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"
