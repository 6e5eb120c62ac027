"""Giving each message of a batch to its device's controller, in one transaction."""

import logging
from collections.abc import Sequence
from functools import partial

from gateway.errors import UnavailableError
from gateway.ingest.queue import InboundMessages
from gateway.ingest.transaction import Replies, Transaction, UnitOfWork
from gateway.store.clinic import assignments

log = logging.getLogger(__name__)


def store_batch(unit: UnitOfWork, now: float, batch: Sequence[InboundMessages]) -> Replies:
    """Commit a batch. Unknown and retired devices get no reply.

    If a message makes the code itself fail, the batch is stored again one message at a time.
    """
    try:
        return unit.commit(partial(_receive, batch=batch), now, {one.device for one in batch})[1]
    except UnavailableError:
        raise
    except Exception:
        log.exception("A packet could not be handled. Going through its batch one by one.")
    replies: Replies = {}
    for single in (single for inbound in batch for single in inbound.singles()):
        for device, reply in _store_alone(unit, now, single).items():
            earlier = replies.get(device, reply)
            reply.acks = earlier.acks | reply.acks
            reply.issued = reply.issued or earlier.issued
            reply.pushed |= earlier.pushed
            replies[device] = reply
    return replies


def _receive(
    tx: Transaction,
    batch: Sequence[InboundMessages],
    *,
    run_checks: bool = True,
    failure: str | None = None,
) -> None:
    for inbound in batch:
        if (controller := tx.controllers.find(inbound.device, tx.now)) is None:
            continue
        reply, at = tx.reply_to(inbound.device), inbound.received_at
        reply.heard |= bool(inbound.payloads)
        reply.pushed |= inbound.answer is None
        reply.relayed |= inbound.answer is not None
        for payload in inbound.payloads:
            if failure:
                outcome = controller.dead_letter(payload, failure, at)
            else:
                outcome = controller.receive(payload, at, run_checks=run_checks)
            tx.record(inbound.device, outcome, at)
            if outcome.activity:  # From a motion sensor: the same wearer's shoes follow it.
                for (device,) in tx.writer.all(assignments.worn_with([inbound.device])):
                    if (follower := tx.controllers.find(device, at)) and follower.follows_activity:
                        tx.reply_to(device)
                        tx.record(device, follower.follow(outcome.activity, at), at)


def _store_alone(unit: UnitOfWork, now: float, single: InboundMessages) -> Replies:
    """Try a message as usual, then without the quality checks, and then keep it as unreadable."""
    reason = ""
    for attempt in ("usual", "unchecked", "unreadable"):
        failure = reason if attempt == "unreadable" else None
        work = partial(_receive, batch=[single], run_checks=attempt == "usual", failure=failure)
        try:
            return unit.commit(work, now, [single.device])[1]
        except UnavailableError:
            raise
        except Exception as error:  # noqa: BLE001 - Logged with its batch.
            reason = f"The gateway failed on this message: {error!r}"[:300]
    log.error("Nothing is stored for %s, so nothing is acknowledged. %s", single.device, reason)
    return {}
