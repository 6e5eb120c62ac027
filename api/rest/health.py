"""The gateway's health: a status for anyone, and metrics for Prometheus."""

from collections.abc import Iterator
from typing import Literal, get_args

from fastapi import APIRouter, Response
from msgspec import Struct
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from sqlalchemy.exc import DBAPIError

from api.rest.access import READ_ROLES
from api.rest.bodies import as_json
from api.rest.dependencies import GatewayDep
from api.rest.openapi import openapi
from gateway.daemon import Gateway
from gateway.store.stats import count_rows

router = APIRouter(tags=["Health"])

Part = Literal[
    "store",
    "disk",
    "broker",
    "bluetooth",
    "clock",
    "planner",
    "certificate",
    "upstream",
    "fhir",
    "ledger",
    "wearers",
]

_PROCESS = ProcessCollector(registry=None)


class Health(Struct):
    """`degraded` still stores what reaches it. `down` cannot store, and comes with 503."""

    status: Literal["ok", "degraded", "down"]
    problems: dict[str, str]


@router.get("/health", **openapi(Health))
async def health(gateway: GatewayDep) -> Response:
    """Say whether the gateway works. Needs no token."""
    problems = gateway.problems()
    if "store" in problems:
        return as_json(Health("down", problems), 503)
    return as_json(Health("degraded" if problems else "ok", problems))


@router.get("/metrics", dependencies=READ_ROLES, response_class=Response, **openapi())
async def metrics(gateway: GatewayDep) -> Response:
    """Give figures in Prometheus's text format. They name no device and no patient."""
    try:
        counted = await gateway.services.database.read(count_rows)
    except DBAPIError:
        counted = {}  # The rest then matters all the more.
    gauges = [GaugeMetricFamily(f"solebase_{name}", *one) for name, one in counted.items()]
    text = generate_latest(_Collector(gateway, gauges))
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


class _Collector:
    def __init__(self, gateway: Gateway, counted: list[GaugeMetricFamily]) -> None:
        self._gateway = gateway
        self._counted = counted

    def collect(self) -> Iterator[Metric]:
        services, problems = self._gateway.services, self._gateway.problems()
        wrong = GaugeMetricFamily("solebase_problem", "As /health has it.", labels=["part"])
        for part in get_args(Part):
            wrong.add_metric([part], part in problems)
        free_bytes = services.database.integrity.free_bytes()
        gauges = {
            "waiting_bytes": ("Messages that wait for a commit.", services.ingest.queue.weight),
            "plans_waiting": (
                "Training jobs that have not finished.",
                services.training.unfinished,
            ),
            "disk_free_bytes": ("Room beside the database.", free_bytes),
        }
        if certificate := self._gateway.certificate:
            expiry = "When the certificate expires.", int(certificate.expires.timestamp())
            gauges["certificate_expiry_timestamp_seconds"] = expiry
        yield from (wrong, *self._counted, *services.metrics.registry.collect())
        yield from _PROCESS.collect()
        yield from (GaugeMetricFamily(f"solebase_{name}", *one) for name, one in gauges.items())
