"""Giving each message of a batch to its device's controller, in one transaction."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial

from gateway.control.controller import Controller
from gateway.control.prepared import PreparedMessage, infer_together
from gateway.errors import UnavailableError
from gateway.ingest.queue import InboundMessages
from gateway.ingest.transaction import Replies, Transaction, UnitOfWork
from gateway.store.clinic import assignments

log = logging.getLogger(__name__)

PREPARED_BYTES = 96 << 10
"""The weight of the messages that are prepared at once: some 60 sparse stances."""


def store_batch(unit: UnitOfWork, now: float, batch: Sequence[InboundMessages]) -> Replies:
    """Commit a batch. Unknown and retired devices get no reply.

    If a message makes the code itself fail, the batch is stored again one message at a time.
    """
    unit.journal.note_senders(devices := {one.device for one in batch})
    try:
        return unit.commit(partial(_receive, batch=batch), now, devices, may_journal=True)[1]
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
    for inbound, controller, prepared in _prepared(tx, batch, infer=run_checks and not failure):
        device, at = inbound.device, inbound.received_at
        if failure:
            outcome = controller.dead_letter(prepared.payload, failure, at)
        else:
            outcome = controller.receive(prepared, at, run_checks=run_checks)
        tx.record(device, outcome, at)
        if outcome.activity:  # From a motion sensor: the same wearer's shoes follow it.
            for (shoe,) in tx.writer.all(assignments.worn_with([device])):
                if (follower := tx.controllers.find(shoe, at)) and follower.follows_activity:
                    tx.reply_to(shoe)
                    tx.record(shoe, follower.follow(outcome.activity, at), at)


def _prepared(
    tx: Transaction, batch: Sequence[InboundMessages], *, infer: bool
) -> Iterator[tuple[InboundMessages, Controller, PreparedMessage]]:
    """Yield each message in order. A few at a time are decoded first, and estimated together."""
    waiting, weight = [], 0
    for inbound in batch:
        if (controller := tx.controllers.find(inbound.device, tx.now)) is None:
            continue
        reply = tx.reply_to(inbound.device)
        reply.heard |= bool(inbound.payloads)
        reply.pushed |= inbound.answer is None
        reply.relayed |= inbound.answer is not None
        for payload in inbound.payloads:
            if infer:
                prepared = controller.prepare(payload)
            else:
                prepared = PreparedMessage(payload, controller.schema.decode(payload))
            waiting.append((inbound, controller, prepared))
        weight += inbound.weight
        if weight >= PREPARED_BYTES:
            infer_together(prepared for *_, prepared in waiting)
            yield from waiting
            waiting, weight = [], 0
    infer_together(prepared for *_, prepared in waiting)
    yield from waiting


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
