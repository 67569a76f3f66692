"""The page's files, and the requests that it makes. They are private to it, and may change."""

import io
import json
import math
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from pydantic import ValidationError

from controller import remote
from controller.dashboard.access import Gate
from controller.dashboard.runs import describe_run, describe_runs, find_runs, holds_a_run
from controller.errors import FaultError, InputError, explain
from controller.files.toml import validate
from controller.journal.export import write_csv
from controller.journal.reader import read_journal
from controller.orders import Measurement, Order
from controller.report.document import STATIC as SHARED
from controller.report.document import render_report, run_name
from controller.report.history import read_history
from sim_plant.settings import Positive, Settings

MAX_BODY_BYTES = 10_000
_STATIC = Path(__file__).with_name("static")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "private, no-cache",
}


class Change(Settings):
    """The part of an `Order` that a page may give. The rest can name files on this computer."""

    setpoint: tuple[Positive, Positive] | None = None
    measurement: Measurement | None = None
    note: str = ""


def _folder(request: Request, run: str) -> Path:
    if folder := find_runs(request.app.state.root).get(run):
        return folder
    raise HTTPException(404, "There is no run of this name here.")


async def _body(request: Request) -> bytes:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > MAX_BODY_BYTES:
            raise HTTPException(413, f"A request may hold at most {MAX_BODY_BYTES} bytes.")
    return body


Folder = Annotated[Path, Depends(_folder)]
Body = Annotated[bytes, Depends(_body)]
Hours = Annotated[float, Query(ge=0)]
api = APIRouter(prefix="/api")


@api.get("/runs")
def runs(request: Request) -> Response:
    return _json(describe_runs(request.app.state.root))


@api.get("/status")
def status(folder: Folder) -> Response:
    return _json(describe_run(folder))


@api.get("/history")
def history(folder: Folder, span_h: Hours = math.inf, to_h: Hours = math.inf) -> Response:
    with read_journal(folder) as journal:
        return _json(read_history(journal, span_h, to_h))


@api.get("/csv")
def csv(folder: Folder) -> Response:
    # In one piece, so that a slow phone never holds the journal open.
    with read_journal(folder) as journal:
        write_csv(journal, text := io.StringIO())
    return _download(text.getvalue(), "text/csv", f"{run_name(folder)}.csv")


@api.get("/report")
def report(folder: Folder) -> Response:
    return _download(render_report(folder), "text/html", f"{run_name(folder)}.html")


@api.post("/change")
def change(folder: Folder, body: Body) -> Response:
    try:
        asked = Change.model_validate_json(body)
    except ValidationError as error:
        raise InputError(explain(error)) from error
    if not asked.setpoint and not asked.measurement:
        raise InputError("give a setpoint or a measurement")
    reference = asked.setpoint and {"setpoint": asked.setpoint}
    fields = {"reference": reference, "measurement": asked.measurement, "note": asked.note}
    remote.send(folder, validate(Order, fields, "the change"))
    return _json({"detail": "Journalled. It counts from the next period."})


@api.post("/stop")
def stop(folder: Folder) -> Response:
    return _json({"detail": remote.stop(folder)})


def make_app(root: Path, token: str | None) -> FastAPI:
    app, gate = FastAPI(openapi_url=None), Gate(token)
    app.state.root = root
    app.add_middleware(GZipMiddleware, compresslevel=3)

    @app.middleware("http")
    async def guard(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        try:
            gate.check_source(request)
            response = await answer(request)
        except HTTPException as error:
            response = _json({"detail": error.detail}, error.status_code)
        except (InputError, FaultError, OSError) as error:
            response = _json({"detail": str(error)}, 400 if isinstance(error, InputError) else 503)
        response.headers.update(_HEADERS)
        return response

    @app.post("/api/login")
    def log_in(request: Request, body: Body) -> Response:
        gate.log_in(request, response := _json({}), body)
        return response

    @app.get("/")
    def page(request: Request, run: str | None = None) -> Response:
        if run is None and holds_a_run(root) and gate.is_logged_in(request):
            return RedirectResponse(f"?run={quote(run_name(root), safe='')}")
        return FileResponse(_STATIC / "index.html")

    app.include_router(api, dependencies=[Depends(gate.check_login)])
    app.mount("/static", StaticFiles(directory=_STATIC))
    app.mount("/shared", StaticFiles(directory=SHARED))
    return app


def _json(content: object, status_code: int = 200) -> Response:
    text = json.dumps(content, separators=(",", ":"))
    return Response(text, status_code, media_type="application/json")


def _download(content: str | bytes, media_type: str, name: str) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return Response(content, media_type=media_type, headers={"Content-Disposition": disposition})
