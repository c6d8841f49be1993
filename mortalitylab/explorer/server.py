"""The explorer's server. It shows personal data, so it answers only the person who started it."""

import json
import math
import secrets
import socket
import tempfile
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from importlib import resources
from pathlib import Path
from typing import Any, Literal

import polars as pl
import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from plotly.offline import get_plotlyjs
from polars.exceptions import PanicException, PolarsError
from pydantic import ValidationError

from mortalitylab.errors import InputError, MortalityLabError
from mortalitylab.explorer import rates, values
from mortalitylab.explorer.experience import experience_sql
from mortalitylab.explorer.outline import Outline
from mortalitylab.explorer.requests import ViewRequest
from mortalitylab.outputs.frames import csv_text
from mortalitylab.outputs.workbook import write_sheets
from mortalitylab.warehouse.reading import opened, read_only_result
from mortalitylab.warehouse.statements import run_file

LOOPBACK = "127.0.0.1"
SECONDS = 20.0  # that a request may take
ROWS_SHOWN, ROWS_DOWNLOADED = 2000, 200_000
_LONGEST_TEXT = 2000
_STATIC = resources.files("mortalitylab.explorer") / "static"
_SCRIPTS = ("charts.js", "controls.js", "explorer.js")
_HEADERS = {
    # Plotly sets styles inline, and draws nothing from elsewhere.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'none'; form-action 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
}
_VIEWS: dict[str, Callable[[Outline, ViewRequest], str]] = {
    "experience": experience_sql,
    "tables": rates.rates_sql,
    "values": values.values_sql,
    "sql": lambda _, asked: asked.sql,
}


def make_app(warehouse: Path, port: int, token: str) -> FastAPI:
    """The pages and their data. The warehouse is opened for each request, and closed after it."""
    app = FastAPI(docs_url=None, redoc_url=None, openapi_url=None)

    @app.middleware("http")
    async def admit(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        # A page elsewhere can point its own name at loopback, but cannot send our Host.
        is_ours = request.headers.get("host") in (f"{LOOPBACK}:{port}", f"localhost:{port}")
        given = request.query_params.get("token", "").encode()
        if is_ours and secrets.compare_digest(given, token.encode()):
            response = await answer(request)
        else:
            response = Response("Open the address that mortalitylab explore printed.", 403)
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(MortalityLabError)
    def explain(_: Request, error: MortalityLabError) -> Response:
        return JSONResponse({"error": str(error)}, 400)

    @contextmanager
    def outline(study: str | None) -> Iterator[Outline]:
        with opened(warehouse, seconds=SECONDS) as connection:
            # An earlier release stored a macro whose interval is only approximate.
            run_file(connection, "ae", temporary="TEMPORARY")
            yield Outline(connection, study)

    @app.get("/")
    def page() -> Response:
        text = (_STATIC / "index.html").read_text("utf-8").replace("TOKEN", token)
        return Response(text, media_type="text/html")

    @app.get("/style.css")
    def style() -> Response:
        files = (
            resources.files("mortalitylab.outputs") / "templates/report.css",
            _STATIC / "explorer.css",
        )
        return Response("".join(file.read_text("utf-8") for file in files), media_type="text/css")

    @app.get("/script.js")
    def script() -> Response:
        parts = [get_plotlyjs().encode(), *((_STATIC / n).read_bytes() for n in _SCRIPTS)]
        return Response(b";\n".join(parts), media_type="text/javascript")

    @app.get("/outline")
    def describe(study: str | None = None) -> Response:
        with outline(study) as found:
            own, clock = rates.table_of(found)
            return JSONResponse(
                found.describe()
                | {
                    "groups": [
                        {"name": n, "levels": found.levels(own, n)} for n in found.labels(own)
                    ],
                    "clock": clock,
                    "select_years": rates.select_years(found),
                    "curves": list(rates.sources_of(found)),
                    "values": {title: values.VIEWS[title][1] for title in values.views_of(found)},
                }
            )

    @app.get("/latest")
    def latest(study: str | None = None) -> Response:
        with outline(study) as found:
            return JSONResponse({"run_id": found.run["run_id"]})

    @app.get("/view")
    def view(state: str = "{}", format: Literal["json", "csv", "xlsx"] = "json") -> Response:
        try:
            asked = ViewRequest.model_validate_json(state)
        except ValidationError as error:
            raise InputError("This address is not one of the explorer's views.") from error
        most = ROWS_SHOWN if format == "json" else ROWS_DOWNLOADED
        try:
            with outline(asked.study) as found:
                sql, run_id = _VIEWS[asked.tab](found, asked), found.run["run_id"]
                rows = read_only_result(found.connection, sql, most_rows=most + 1, explain=False)
            if format != "json":
                return _download(rows, format, {"run_id": run_id, "sql": sql}, asked.tab)
            shown = [[_plain(value) for value in row] for row in rows.head(most).rows()]
        except (PolarsError, PanicException) as error:
            raise InputError(
                "A column cannot be shown. Cast it to text, with ::VARCHAR."
            ) from error
        answer = {"sql": sql, "columns": rows.columns, "rows": shown, "run_id": run_id}
        return Response(
            json.dumps(answer | {"is_cut": rows.height > most}), media_type="application/json"
        )

    return app


def listen(port: int | None) -> socket.socket:
    """A socket on loopback alone: the port asked for, or any that is free."""
    try:
        listener = socket.create_server((LOOPBACK, port or 0))
    except OSError as error:
        raise InputError(f"Port {port} cannot be had. Choose another, or leave it out.") from error
    # asyncio would not set this here, and each reply would wait for a delayed ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def make_server(warehouse: Path, listener: socket.socket) -> tuple[uvicorn.Server, str]:
    """A server to `run([listener])`, and the address that opens it."""
    port, token = listener.getsockname()[1], secrets.token_urlsafe(32)
    # Its log would print the token.
    config = uvicorn.Config(make_app(warehouse, port, token), log_level="error", access_log=False)
    return uvicorn.Server(config), f"http://{LOOPBACK}:{port}/?token={token}"


def _plain(value: object) -> Any:
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    # JavaScript would round a long whole number, such as an id.
    is_exact = value is None or (isinstance(value, int) and abs(value) < 2**53)
    return value if is_exact else str(value)[:_LONGEST_TEXT]


def _download(
    rows: pl.DataFrame, format: str, provenance: dict[str, object], name: str
) -> Response:
    if rows.height > ROWS_DOWNLOADED:
        raise InputError(
            f"This view has over {ROWS_DOWNLOADED:,} rows. Narrow it, or use mortalitylab sql."
        )
    if format == "csv":
        content = csv_text(rows).encode()
    else:
        with tempfile.TemporaryDirectory() as folder:
            write_sheets({name: rows}, path := Path(folder, "view.xlsx"), provenance)
            content = path.read_bytes()
    saved_as = {"Content-Disposition": f'attachment; filename="{name}.{format}"'}
    return Response(content, headers=saved_as, media_type="application/octet-stream")
