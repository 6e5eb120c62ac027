"""Dropping raw samples once they are old, by a clock that cannot leap."""

import logging
from functools import partial

from sqlalchemy import select

from gateway.services.wiring import Services
from gateway.store import retention, schema

log = logging.getLogger(__name__)

CATCHING_UP = 10.0
"""Age is counted at most this many times as fast as the gateway runs."""

_AGED_TO = select(schema.settings.c.value).filter_by(name="aged_to")


class Retention:
    """A clock that is wrongly set years ahead must not empty the database."""

    def __init__(self, services: Services, days: float) -> None:
        self._services, self._days = services, days
        self._ran_s = services.clock.running_s

    async def apply(self) -> None:
        """Drop what has expired, in steps so short that packets go on being stored."""
        services, dropped = self._services, 0
        if services.clock.problem() or not services.membership.leading:
            return
        before = await self._trusted_time() - self._days * 86400
        for device in await services.database.read(
            lambda db: db.scalars(select(schema.devices.c.id)).all()
        ):
            expired, after = partial(retention.expired, device=device, before=before), 0
            while numbers := await services.database.read(partial(expired, after=after)):
                drop = partial(retention.drop_samples, device=device, numbers=numbers)
                dropped, after = dropped + await services.database.write(drop), numbers[-1]
        if dropped:
            log.info(
                "Dropped the raw samples of %d messages over %g days old.", dropped, self._days
            )

    async def _trusted_time(self) -> float:
        services = self._services
        last, now = (
            await services.database.read(lambda db: db.scalar(_AGED_TO)),
            services.database.now(),
        )
        passed_s, self._ran_s = services.clock.running_s - self._ran_s, services.clock.running_s
        trusted = now if last is None else min(now, float(last) + CATCHING_UP * passed_s)
        await services.database.transact(lambda at: at.writer.set_setting("aged_to", trusted))
        return trusted
