"""The line of `solebase doctor` about the FHIR server. It writes nothing, here or there."""

import asyncio
from contextlib import suppress
from typing import Literal

from sqlalchemy.exc import DBAPIError

from gateway.config import Config
from gateway.fhir.push import problem_of
from gateway.fhir.server import FhirClient
from gateway.services.deliveries import DeliveryError
from gateway.store import files, postgres
from pipelines.errors import InputError

TIMEOUT_S = 10.0

_WAITING = "SELECT count(*), max(error) FROM deliveries WHERE kind = 'fhir' AND next_at IS NOT NULL"


async def examine_fhir(config: Config) -> tuple[Literal["ok", "warning", "failed"], str]:
    if (server := config.fhir_server()) is None:
        return "ok", "None."
    waiting, error = await asyncio.to_thread(_backlog, config)
    try:
        version = await FhirClient(server, TIMEOUT_S).version()
    except DeliveryError as refusal:
        said = " ".join(str(refusal).split())
        return "failed", f"{server.base}: {said} Days are kept until it takes them."
    if not version.startswith(("4.0", "4.3")):
        return "failed", f"{server.base} speaks FHIR {version}, and the gateway sends R4."
    if error:
        return "warning", f"{server.base} answers, but {problem_of(waiting, error)}"
    if config.upstream:
        return "warning", (
            f"{server.base} answers. If the central gateway pushes there too, it gets each "
            "patient twice: push from one of them only."
        )
    return "ok", f"{server.base} answers, with FHIR {version}. Updates waiting: {waiting:,}."


def _backlog(config: Config) -> tuple[int, str | None]:
    """A database that is missing or not yet migrated has nothing waiting."""
    waiting, error = 0, None
    with suppress(InputError, DBAPIError):
        if config.postgres:
            with postgres.connected(config.postgres) as engine, engine.connect() as shared:
                waiting, error = shared.exec_driver_sql(_WAITING).one()
        else:
            with files.reading(config.data_dir / files.FILE_NAME) as db:
                waiting, error = db.execute(_WAITING).fetchone()
    return waiting, error
