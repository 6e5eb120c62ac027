"""Carrying out remote commands at home. Each is committed together with its result."""

import msgspec

from gateway.clinic import patient_changes
from gateway.control.controller import CommandRequest, Controller
from gateway.control.kinds import changed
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


async def carry_out(database: Database, command: RemoteCommand) -> None:
    """Apply a remote command once, and put its result or its error in the outbox."""

    def answer(tx: Transaction, error: str | None = None) -> None:
        if not outbox.has(tx.db, "answer", command.key):
            number = None if error else _apply(tx, command.action)
            text = as_text(RemoteResult(command.key, number, error))
            outbox.note(tx.db, "answer", item=command.key, detail=text)

    try:
        await database.transact(answer)
    except (InputError, msgspec.MsgspecError) as error:
        reason = str(error)[:400]
        await database.transact(lambda tx: answer(tx, reason))


def _apply(tx: Transaction, text: str) -> int | None:
    """Return the number of the device command that it issued, if any."""
    action: AnyRemoteAction = msgspec.json.decode(text, type=AnyRemoteAction)
    issued = []

    def decide(controller: Controller) -> Outcome:
        match action:
            case CommandAction():
                outcome = controller.command(msgspec.convert(action.body, CommandRequest), tx.now)
                issued.append(outcome.commands[-1].message.command)
                return outcome
            case ChangeAction():
                return controller.configure(changed(controller.device, action.body), tx.now)
            case _:
                forget_faults = isinstance(action, CalibrateAction) and action.forget_faults
                return controller.recalibrate(tx.now, forget_faults=forget_faults)

    if isinstance(action, VerdictAction):
        patient_changes.give_verdict(tx, action)
    elif not isinstance(action, EraseAction):
        tx.decide(action.device, decide)
    elif patients.find(tx.db, action.patient):
        patient_changes.erase(tx, action.patient, from_central=True)
    return issued[0] if issued else None
