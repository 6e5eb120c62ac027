"""The whole gateway: its store, services, background work and transports, started in order."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractContextManager, AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from sqlalchemy import Engine

from gateway.clinic.worker import SummaryWorker
from gateway.config import Config
from gateway.fhir.push import FhirPush
from gateway.ingest.subscription import Subscription
from gateway.maintenance.audit_log import AuditLog
from gateway.maintenance.jobs import periodic_jobs
from gateway.maintenance.recovery import recover_at_start
from gateway.services.accounts.wiring import People
from gateway.services.deliveries import Sender
from gateway.services.notifications.sender import NotificationSender
from gateway.services.wiring import Services
from gateway.store.database import open_database
from gateway.store.postgres import open_postgres, shown
from gateway.store.registrations import strap_addresses
from gateway.tasks import running
from gateway.tokens import Principal
from gateway.transports.address import BrokerAddress, listen
from gateway.transports.ble_status import BleStatusRegistry
from gateway.transports.broker import EmbeddedBroker
from gateway.transports.mqtt import MqttClient
from gateway.transports.tls import Certificate
from gateway.upstream.uplink import Uplink

if TYPE_CHECKING:
    from gateway.transports.ble.adapter import Adapter
    from gateway.transports.ble.central import Central

FIRST_CONNECTION_S = 3.0
DRAIN_S = 10.0

_LAST_ACKS_S = 2.0
_PASSING_ON_S = 0.1
"""For the embedded broker to hand the last acknowledgements to the devices."""


@dataclass(frozen=True)
class Gateway:
    """A running gateway."""

    config: Config
    services: Services
    people: People
    notifications: NotificationSender
    summaries: SummaryWorker
    audit_log: AuditLog
    mqtt: MqttClient | None
    """The client of an outside broker."""
    new_admin_token: str | None
    """Made at this start. Only its digest is stored, so it must be shown now."""
    ble_status: BleStatusRegistry
    broker: BrokerAddress
    broker_public_url: str | None
    """Where devices connect, if not at `broker`."""
    certificate: Certificate | None
    store: str
    """Where the data is, for people."""
    uplink: Uplink | None
    fhir_push: FhirPush | None
    centrals: "list[Central]" = field(default_factory=list)

    @cached_property
    def adapter(self) -> "Adapter":
        """For Bluetooth, which the gateway shares with its bridges. Only then is bleak loaded."""
        from gateway.transports.ble.adapter import Adapter

        return Adapter(self.config.ble_adapter)

    @property
    def embedded(self) -> bool:
        """Whether it is its own broker."""
        return self.mqtt is None

    def problems(self) -> dict[str, str]:
        """Return what is wrong, by part. Empty when all is well."""
        problems = self.services.problems()
        if lapsed := self.certificate and self.certificate.problem():
            problems["certificate"] = lapsed
        if self.mqtt and not self.mqtt.connected.is_set():
            problems["broker"] = self.mqtt.problem or "Connecting"
        if lacks := [central.problem for central in self.centrals if central.problem]:
            problems["bluetooth"] = " ".join(lacks)
        if self.uplink and self.uplink.problem:
            problems["upstream"] = self.uplink.problem
        if self.fhir_push and self.fhir_push.problem:
            problems["fhir"] = self.fhir_push.problem
        return problems

    @asynccontextmanager
    async def bluetooth(self, adapter: "Adapter") -> AsyncIterator[None]:
        """Keep shoes and straps connected while the block runs. The adapter may come and go."""
        from gateway.transports.ble.central import Central

        services, database = self.services, self.services.database
        central = Central(
            adapter,
            services.keyring,
            services.ingest.offer,
            self.ble_status.record,
            lambda: database.poll(strap_addresses),
        )
        database.follow_up.downlinks.append(central.send)
        self.centrals.append(central)
        try:
            async with running(central.run()):
                await _briefly(central.adapter_checked)
                yield
        finally:
            self.centrals.remove(central)
            database.follow_up.downlinks.remove(central.send)


@asynccontextmanager
async def run_gateway(config: Config, *, renew_admin_token: bool = False) -> AsyncIterator[Gateway]:
    """Run a gateway while the block does. An outside broker may be down: it is tried again."""
    broker, certificate, central = config.broker, config.certificate(), config.central()
    provider, fhir_server = config.provider(), config.fhir_server()
    async with AsyncExitStack() as stack:
        start = stack.enter_async_context
        recover_at_start(engine := stack.enter_context(open_store(config)), config.ledger_folder)
        services = Services(engine, ledger_folder=config.ledger_folder)
        keyring, ingest, devices = services.keyring, services.ingest, services.devices
        notifications = NotificationSender(
            services.database, config.address_rules, config.public_url
        )
        services.deliveries.senders["person"] = Sender(notifications.send)
        await start(services.running())
        downlinks, mqtt = services.database.follow_up.downlinks, None
        if broker:
            subscription = Subscription(broker, ingest, keyring, services.membership)
            downlinks.append(subscription.send)
            await start(running(subscription.run()))
            mqtt = subscription.client
        else:
            listener = stack.enter_context(listen(config.host, config.mqtt_port, "--mqtt-port"))
            tls = certificate.context if certificate else None
            embedded = EmbeddedBroker(
                listener, keyring, ingest.offer, tls, ingest.problem_log.report
            )
            downlinks.append(embedded.send)
            await start(embedded.running())
            broker = embedded.address
        await start(running(*periodic_jobs(services, config, certificate)))
        if mqtt:
            await _briefly(mqtt.connected)
        gateway = Gateway(
            config=config,
            services=services,
            people=People(services.database, config.session_limits, provider),
            notifications=notifications,
            summaries=SummaryWorker(services),
            audit_log=AuditLog(services),
            mqtt=mqtt,
            new_admin_token=await _admin_token(services, config, renew=renew_admin_token),
            ble_status=BleStatusRegistry(devices.radios, devices.note_radio),
            broker=broker,
            broker_public_url=config.broker_public_url,
            certificate=certificate,
            store=shown(engine.url) if config.postgres else str(config.data_dir.absolute()),
            uplink=Uplink(services.database, central) if central else None,
            fhir_push=FhirPush(services, fhir_server) if fhir_server else None,
        )
        if uplink := gateway.uplink:
            uplink.health = gateway.problems
            await uplink.begin()
            await start(running(uplink.run()))
        if gateway.fhir_push:
            await start(running(gateway.fhir_push.run()))
        if config.ble or config.ble_adapter:
            await start(gateway.bluetooth(gateway.adapter))
        async with gateway.summaries.running(), gateway.audit_log.running():
            yield gateway
        for radio in gateway.centrals:
            radio.flush()
        await ingest.drain(DRAIN_S)
        await (mqtt.flush(_LAST_ACKS_S) if mqtt else asyncio.sleep(_PASSING_ON_S))


def open_store(config: Config) -> AbstractContextManager[Engine]:
    """Open the database that the settings name."""
    return open_postgres(config.postgres) if config.postgres else open_database(config.data_dir)


async def _admin_token(services: Services, config: Config, *, renew: bool) -> str | None:
    if renew:
        return await services.tokens.renew(Principal())
    given = config.admin_token.get_secret_value().strip() if config.admin_token else None
    return await services.tokens.set_up_admin(given)


async def _briefly(ready: asyncio.Event) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(ready.wait(), FIRST_CONNECTION_S)
