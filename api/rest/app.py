"""The application: its routes, its errors, and documentation that needs no internet."""

import asyncio
from functools import cache, partial
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from pydantic import SecretStr

from api.dashboard import routes as dashboard
from api.relay import files as relay_page
from api.rest import (
    accounts,
    activity,
    alerts,
    assignments,
    audit,
    commands,
    conformance,
    copies,
    devices,
    exports,
    fhir,
    footwear,
    gateways,
    health,
    link,
    own_device,
    patients,
    recordings,
    relay,
    sign_in,
    stream,
    strides,
    subscriptions,
    summaries,
    sustained,
    tokens,
    waveforms,
    wearers,
    webhooks,
    weight_bearing,
)
from api.rest.openapi import document
from api.rest.problems import handle_problems
from api.rest.uploaded_files import MOST_UPLOADS
from api.rest.warnings import WarningsMiddleware
from gateway.daemon import Gateway
from gateway.services.conformance import ConformanceService

_DESCRIPTION = """The base station for sensing shoes. Press **Authorize** and give the admin token.

An answer has a list of `warnings` if the request held an unknown field or metric.

Research software, not a certified medical device: it reports measurements and never diagnoses."""

_FOR_PATIENTS = (
    weight_bearing,
    fhir,
    exports,
    patients,
    summaries,
    footwear,
    recordings,
    copies,
    alerts,
    webhooks,
    subscriptions,
    stream,
)
_FOR_DEVICES = devices, strides, commands, activity, waveforms, link, relay, own_device, relay_page
_FOR_OPERATORS = wearers, gateways, conformance, sign_in, accounts, tokens, audit, dashboard, health


def create_app(gateway: Gateway, watermark_key: SecretStr | None = None) -> FastAPI:
    """Return the REST API of a running gateway, to be put behind `AuthMiddleware`."""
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
    app.add_middleware(WarningsMiddleware)
    app.add_middleware(audit.AuditMiddleware, gateway.audit_log)
    app.state.streams = stream.Streams(gateway.services)
    app.state.uploads = asyncio.Semaphore(MOST_UPLOADS)
    app.state.sharing = copies.Sharing(watermark_key)
    app.state.conformance = ConformanceService(gateway.services)
    handle_problems(app)
    for module in (*_FOR_PATIENTS, sustained, *_FOR_DEVICES, *_FOR_OPERATORS):
        app.include_router(module.router)
    for router in (assignments.router, commands.verdict_router):
        app.include_router(router)
    app.openapi = cache(partial(document, app))  # type: ignore[method-assign]
    return app
