"""The routes, and what guards them."""

import asyncio
import sys
import traceback
from contextlib import nullcontext
from importlib.metadata import version
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl

from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.middleware.trustedhost import TrustedHostMiddleware
from fastapi.openapi.utils import get_openapi
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bpcore.errors import InputError
from bpcore.finding import wording
from bpcore.finding.report.canvas import ARM_COLOURS
from tasks.io.strict_json import to_json
from tasks.ops.runtime.services import LOOPBACK
from tasks.present.app import api
from tasks.present.app.answer import Answer
from tasks.present.app.dose_answer import DoseAnswer
from tasks.present.app.following import Follower
from tasks.present.app.form import Form
from tasks.present.app.joint_answer import JointAnswer
from tasks.present.app.release import Release

LARGEST_BODY = 2**20
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; img-src data:; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_REFUSALS: dict[int | str, dict[str, Any]] = {
    413: {"description": f"The body is over {LARGEST_BODY:,} bytes."},
    422: {"model": api.Refusal, "description": "Bad input."},
    503: {"model": api.Refusal, "description": "No version of the model may be served."},
}


class _NotServedError(Exception):
    pass


def build_app(follower: Follower) -> FastAPI:
    # FastAPI's own documentation pages load scripts from elsewhere, and its telemetry can export
    # the values that it refuses.
    app = FastAPI(
        openapi_url=None,
        max_body_size=LARGEST_BODY,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=[LOOPBACK, "localhost"])
    app.add_middleware(_Guarded)
    # One at a time, since each takes hundreds of megabytes.
    explaining = asyncio.Lock()
    template = _templates().get_template("page.html")

    def current() -> Release:
        try:
            return follower.current()
        except InputError as error:
            raise _NotServedError(str(error)) from error

    def page(typed: dict[str, str] | None) -> Response:
        form = Form(release := current())
        question = None if typed is None else form.read(typed)
        answer = JointAnswer if release.each else DoseAnswer if release.profile.doses else Answer
        html = template.render(
            release=release, form=form, answer=question and answer(release, question)
        )
        return HTMLResponse(html, 422 if form.wrong else 200)

    @app.get("/", include_in_schema=False)
    def empty_form() -> Response:
        return page(None)

    # A POST, so that nothing typed lands in an address, and so in the browser's history.
    @app.post("/", include_in_schema=False)
    async def filled_form(request: Request) -> Response:
        text = (await request.body()).decode(errors="replace")
        return await run_in_threadpool(page, dict(parse_qsl(text, keep_blank_values=True)))

    @app.get("/page.js", include_in_schema=False)
    def script() -> Response:
        text = files("tasks.present.app").joinpath("templates/page.js").read_bytes()
        return Response(text, media_type="text/javascript")

    @app.post("/predict", response_model=api.Reply, responses=_REFUSALS)
    async def predict(request: Request) -> Response:
        """Each row's bounds, effects, flags, chances and recommendation."""
        body = await request.body()
        try:
            asked, records = await run_in_threadpool(lambda: api.read_request(body, current())), []
            async with explaining if asked.explain else nullcontext():
                for rows in asked.pieces():
                    if await request.is_disconnected():
                        raise ClientDisconnect
                    records += await run_in_threadpool(asked.records, rows)
            return await run_in_threadpool(lambda: _json(asked.reply(records)))
        except InputError as error:
            return _json({"error": str(error), "field": getattr(error, "field", None)}, 422)

    @app.get("/openapi.json", include_in_schema=False)
    def description() -> Response:
        release = current()
        found = get_openapi(
            title=release.name, version=version("bounded-outcomes"), routes=app.routes
        )
        content = {"application/json": {"schema": api.request_schema(release)}}
        found["paths"]["/predict"]["post"]["requestBody"] = {"required": True, "content": content}
        return _json(found)

    @app.exception_handler(_NotServedError)
    def not_served(request: Request, error: Exception) -> Response:
        if request.url.path == "/":
            return Response(f"No model is being served. {error}", 503, media_type="text/plain")
        return _json({"error": str(error), "field": None}, 503)

    return app


class _Guarded:
    """Plain ASGI, since behind Starlette's simpler kind a route cannot see its client leave."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        try:
            await self.app(scope, receive, with_headers)
        except ClientDisconnect:
            pass
        except Exception as error:
            # An error's message may quote what was typed, so only its kind and place are logged.
            traceback.print_tb(error.__traceback__)
            print(type(error).__name__, file=sys.stderr, flush=True)
            said = {"error": f"No answer could be made ({type(error).__name__})."}
            await _json(said, 500)(scope, receive, with_headers)


def _json(content: dict[str, Any], status: int = 200) -> Response:
    return Response(to_json(content), status, media_type="application/json")


def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("tasks.present.app"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": wording.number, "percent": wording.percent}
    environment.globals["colours"] = ARM_COLOURS
    return environment
