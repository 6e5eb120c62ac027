"""Carrying out a centre's orders at home. Each is done, and its answer noted, in one commit."""

import msgspec

from gateway.clinic import patient_changes
from gateway.control.changes import changed
from gateway.control.controller import CommandRequest as Asked
from gateway.control.controller import Controller
from gateway.control.outcome import Outcome
from gateway.ingest.database import Database
from gateway.ingest.transaction import Transaction
from gateway.protocol.upstream import (
    AnyRemoteAction,
    CalibrateAction,
    ChangeAction,
    CommandAction,
    EraseAction,
    RemoteCommand,
    RemoteResult,
    VerdictAction,
)
from gateway.store.clinic import patients
from gateway.store.rows import as_text
from gateway.store.upstream import outbox
from pipelines.errors import InputError


async def carry_out(database: Database, order: RemoteCommand) -> None:
    """Do what an order says, unless it is done, or answer why it cannot be."""

    def answer(at: Transaction, error: str | None = None) -> None:
        if not outbox.has(at.db, "answer", order.key):
            command = (
                None if error else _do(at, msgspec.json.decode(order.wish, type=AnyRemoteAction))
            )
            text = as_text(RemoteResult(order.key, command, error))
            outbox.note(at.db, "answer", item=order.key, detail=text)

    try:
        await database.transact(answer)
    except (InputError, msgspec.MsgspecError) as error:
        reason = str(error)[:400]
        await database.transact(lambda at: answer(at, reason))


def _do(at: Transaction, wish: AnyRemoteAction) -> int | None:
    """Return the number of the command that it gave, if it is one."""
    issued = []

    def decide(controller: Controller) -> Outcome:
        match wish:
            case CommandAction():
                outcome = controller.command(msgspec.convert(wish.body, Asked), at.now)
                issued.append(outcome.commands[-1].message.command)
                return outcome
            case ChangeAction():
                return controller.configure(changed(controller.device, wish.body), at.now)
            case _:
                forget_faults = isinstance(wish, CalibrateAction) and wish.forget_faults
                return controller.recalibrate(at.now, forget_faults=forget_faults)

    if isinstance(wish, VerdictAction):
        patient_changes.give_verdict(at, wish)
    elif not isinstance(wish, EraseAction):
        at.decide(wish.device, decide)
    elif patients.find(at.db, wish.patient):
        patient_changes.erase(at, wish.patient, ordered=True)
    return issued[0] if issued else None
