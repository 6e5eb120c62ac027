"""The whole gateway: store, hub and transports, started and stopped in order."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractContextManager, AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field

from sqlalchemy import Engine

from gateway.cluster.worker import Worker
from gateway.config import Config
from gateway.ingest.hub import Hub
from gateway.maintenance.jobs import periodic_jobs
from gateway.protocol import topics
from gateway.store.database import open_database
from gateway.store.postgres import open_postgres, shown
from gateway.store.sensors import straps
from gateway.tasks import running
from gateway.tokens import Principal
from gateway.transports.address import BrokerAddress, listen
from gateway.transports.ble.adapter import Adapter
from gateway.transports.ble.central import Central
from gateway.transports.board import BleStatusRegistry
from gateway.transports.broker import EmbeddedBroker
from gateway.transports.flood_throttle import FloodThrottle
from gateway.transports.mqtt import MqttClient
from gateway.transports.tls import Certificate
from gateway.upstream.uplink import Uplink

FIRST_CONNECTION_S = 3.0
DRAIN_S = 10.0

_LAST_ACKS_S = 2.0
_PASSING_ON_S = 0.1


@dataclass(frozen=True)
class Gateway:
    """A running gateway."""

    hub: Hub
    mqtt: MqttClient
    embedded: bool
    new_admin_token: str | None
    """Made at this start. Only its digest is stored, so it must be shown now."""
    board: BleStatusRegistry
    broker: BrokerAddress
    """Where devices connect."""
    certificate: Certificate | None
    store: str
    """Where the data is, for people."""
    uplink: Uplink | None = None
    centrals: list[Central] = field(default_factory=list)

    def problems(self) -> dict[str, str]:
        """Return what is wrong, by part. Empty when all is well."""
        problems = self.hub.problems()
        if lapsed := self.certificate and self.certificate.problem():
            problems["certificate"] = lapsed
        if not self.mqtt.connected.is_set():
            problems["broker"] = self.mqtt.problem or "Connecting"
        if lacks := [central.problem for central in self.centrals if central.problem]:
            problems["bluetooth"] = " ".join(lacks)
        if self.uplink and self.uplink.problem:
            problems["upstream"] = self.uplink.problem
        return problems

    @asynccontextmanager
    async def bluetooth(self, adapter: Adapter) -> AsyncIterator[None]:
        """Keep shoes and straps connected while the block runs. The adapter may come and go."""
        hub = self.hub
        central = Central(
            adapter, hub.keyring, hub.offer, self.board.note, lambda: hub.read(straps.addresses)
        )
        hub.downlinks.append(central.send)
        self.centrals.append(central)
        try:
            async with running(central.run()):
                await _briefly(central.tried)
                yield
        finally:
            self.centrals.remove(central)
            hub.downlinks.remove(central.send)


@asynccontextmanager
async def run_gateway(config: Config, *, renew_admin_token: bool = False) -> AsyncIterator[Gateway]:
    """Run a gateway while the block does. An outside broker may be down: it is tried again."""
    outside, certificate, centre = config.broker, config.certificate(), config.centre()
    async with AsyncExitStack() as stack:
        hub = Hub(engine := stack.enter_context(open_store(config)))
        await stack.enter_async_context(hub.running())
        worker = Worker(hub, engine) if config.database_url else None
        if worker:
            await worker.beat()
            await stack.enter_async_context(running(worker.run()))
        if outside:
            address = public = outside
        else:
            listener = stack.enter_context(listen(config.host, config.mqtt_port, "--mqtt-port"))
            tls = certificate.context if certificate else None
            broker = EmbeddedBroker(listener, hub.keyring, tls)
            address, public = await stack.enter_async_context(broker.running()), broker.address
        muting = _muting(hub, worker) if outside else None  # The embedded one paces each device.
        mqtt = _connect(hub, address, muting, worker)
        if worker and muting:
            _share_broker(hub, worker, mqtt, muting)
        work = [mqtt.run(), *periodic_jobs(hub, config, certificate)]
        work += [muting.run(mqtt.subscribe)] if muting else []
        await stack.enter_async_context(running(*work))
        await _briefly(mqtt.connected)
        made = await _admin_token(hub, config, renew=renew_admin_token)
        store = shown(engine.url) if worker else str(config.data_dir.absolute())
        board = BleStatusRegistry(hub.radios, hub.note_radio)
        uplink = Uplink(hub, centre) if centre else None
        gateway = Gateway(hub, mqtt, not outside, made, board, public, certificate, store, uplink)
        if uplink:
            uplink.health = gateway.problems
            await uplink.begin()
            await stack.enter_async_context(running(uplink.run()))
        if config.ble or config.ble_adapter:
            await stack.enter_async_context(gateway.bluetooth(Adapter(config.ble_adapter)))
        yield gateway
        for central in gateway.centrals:
            central.flush()
        await hub.drain(DRAIN_S)
        await mqtt.flush(_LAST_ACKS_S)
        await asyncio.sleep(_PASSING_ON_S if gateway.embedded else 0)


def open_store(config: Config) -> AbstractContextManager[Engine]:
    """Open the database that the settings name."""
    return open_postgres(config.postgres) if config.postgres else open_database(config.data_dir)


async def _admin_token(hub: Hub, config: Config, *, renew: bool) -> str | None:
    """Put the admin token in force, and return it if it is new."""
    if renew:
        return await hub.renew_token(Principal())
    if config.admin_token:
        if hub.key_sync:
            hub.key_sync.admin_is_set = True
        hub.keyring.grant(Principal(), config.admin_token.get_secret_value().strip())
    return None if Principal() in hub.keyring else await hub.first_admin_token()


def _muting(hub: Hub, worker: Worker | None) -> FloodThrottle:
    if worker is None:
        return FloodThrottle(hub.keyring)
    return FloodThrottle(hub.keyring, share=lambda: worker.routing.share_of(hub.keyring.devices))


def _share_broker(hub: Hub, worker: Worker, mqtt: MqttClient, muting: FloodThrottle) -> None:
    def welcome(device: str) -> None:
        worker.routing.welcome(device)
        worker.reroute()

    worker.listening, worker.start_over = mqtt.connected.is_set, mqtt.start_over
    worker.reroute = lambda: mqtt.subscribe(muting.filters())
    worker.reroute()
    hub.on_register.append(welcome)


async def _briefly(ready: asyncio.Event) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(ready.wait(), FIRST_CONNECTION_S)


def _connect(
    hub: Hub, broker: BrokerAddress, muting: FloodThrottle | None, worker: Worker | None
) -> MqttClient:
    def hand_over(topic: str, payload: bytes) -> None:
        if muting and worker and worker.lapsed:
            link.start_over()
        elif not hub.offer(device := topics.device_of(topic), payload) and muting:
            muting.refused(device)

    link = MqttClient(broker, topics.up(topics.EVERY_DEVICE), hand_over)
    hub.downlinks.append(lambda device, payload: link.publish(topics.down(device), payload))
    return link
