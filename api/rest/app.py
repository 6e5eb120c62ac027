"""The application: its routes, its errors, and documentation that needs no internet."""

import asyncio
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from pydantic import SecretStr

from api.dashboard import pages, sheets
from api.rest import (
    activity,
    alerts,
    assignments,
    audit,
    commands,
    copies,
    devices,
    exports,
    gateways,
    health,
    link,
    patients,
    recordings,
    relay,
    results,
    stream,
    summaries,
    tokens,
    verdicts,
    waveforms,
    webhooks,
)
from api.rest.openapi import add_schemas
from api.rest.problems import handle_problems
from gateway.daemon import Gateway

_DESCRIPTION = """The base station for sensing shoes. Press **Authorize** and give the admin token.

Research software, not a certified medical device: it reports measurements and never diagnoses."""


def create_app(gateway: Gateway, watermark_key: SecretStr | None = None) -> FastAPI:
    """Return the REST API of a running gateway, to be put behind a `Guard`."""
    app = FastAPIOffline(
        title="Solebase",
        version=version("solebase"),
        description=_DESCRIPTION,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.gateway = gateway
    app.add_middleware(audit.Audited, gateway.audit_log)
    app.state.streams = stream.Streams(gateway.services)
    app.state.uploads = asyncio.Semaphore(recordings.MOST_UPLOADS)
    app.state.sharing = copies.Sharing(watermark_key)
    handle_problems(app)
    for router in (
        exports.router,
        patients.router,
        summaries.router,
        recordings.router,
        copies.router,
        alerts.router,
        stream.router,
        devices.router,
        assignments.router,
        results.router,
        commands.router,
        verdicts.router,
        activity.router,
        waveforms.router,
        link.router,
        relay.router,
        gateways.router,
        tokens.router,
        audit.router,
        webhooks.router,
        sheets.router,
        pages.router,
        health.router,
    ):
        app.include_router(router)
    add_schemas(app)
    return app
