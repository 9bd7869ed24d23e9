"""This module says which handler answers which path."""

from __future__ import annotations

from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.plots.figure import plotly_script
from monitor.reports.page import STYLE
from monitor.service.at_present import FleetAtPresent
from monitor.service.core import Service
from monitor.service.export import JournalLines
from monitor.service.http.access import Access, refusal
from monitor.service.http.api import Api
from monitor.service.http.page import PageData
from monitor.service.http.uploads import Ingest, Uploads
from monitor.support.errors import InputError, UnavailableError

_STATIC = Path(__file__).with_name("static")


def make_app(service: Service, ingest: Ingest | None, journal: JournalLines | None, access: Access) -> web.Application:
    """Return an application with the routes of a service. A bridge has neither `ingest` nor a journal."""
    fleet = FleetAtPresent(service)
    api = Api(service, journal, fleet)
    page = PageData(service, journal, fleet, access)
    files = {"/": _STATIC / "index.html", "/static/plotly.js": plotly_script(), "/static/style.css": STYLE}
    files |= {f"/static/{path.name}": path for path in _STATIC.iterdir() if path.suffix != ".html"}

    async def file(request: web.Request) -> web.FileResponse:
        return web.FileResponse(files[request.path], headers={"Cache-Control": "no-cache"})

    reads: dict[str, Handler] = {
        "/healthz": api.health,
        "/readyz": api.readiness,
        "/metrics": api.metrics,
        "/api/units": api.units,
        "/api/units/{unit:(?s:.+)}": api.unit,
        "/api/events": api.events,
        "/api/backup": api.backup,
        "/api/scorecard": api.scorecard,
        "/api/work": api.work,
        "/api/work.csv": api.work,
        "/api/work.xlsx": api.work,
        "/api/outlook": api.outlook,
        "/api/openapi.json": api.openapi,
        # The rest serve the fleet page, and are not public.
        **dict.fromkeys(files, file),
        "/page/summary": page.summary,
        "/page/rows": page.rows,
        "/page/charts": page.charts,
        "/page/history": page.history,
        "/page/events": page.events,
        "/page/what-if": page.what_if,
    }
    app = web.Application(middlewares=[access.guard, _errors_as_json])
    app.add_routes(web.get(path, handler) for path, handler in reads.items())
    app.router.add_post("/events", Uploads(ingest, service.settings.clock, access).events)
    return app


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        return refusal(400, str(error))
    except UnavailableError as error:
        return refusal(503, str(error))
