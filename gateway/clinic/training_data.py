"""Changes to what a motion sensor is taught. Each runs in one transaction at the hub's counter."""

import unicodedata

from gateway.control.controller import Controller
from gateway.control.motion.controller import MotionController
from gateway.control.motion.training import Labelled, teachable
from gateway.control.outcome import Outcome
from gateway.errors import ConflictError, NotFoundError
from gateway.ingest.transaction import Transaction
from gateway.store.sensors import examples
from gateway.store.sensors.examples import Example
from pipelines.activity.model import MAX_ACTIVITIES, UNKNOWN
from pipelines.errors import InputError

LONGEST_NAME = 64


def activity_named(text: str) -> str:
    """Return an activity's name as a file's would be read."""
    name = unicodedata.normalize("NFC", " ".join(text.split()))
    if not 0 < len(name) <= LONGEST_NAME:
        raise InputError(f"An activity's name has 1 to {LONGEST_NAME} characters: {name[:70]!r}.")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(f"An activity's name holds no control characters: {name!r}.")
    if _key(name) == UNKNOWN:
        raise InputError(f"{UNKNOWN!r} is kept for what was never taught. Give it another name.")
    return name


def add(at: Transaction, device: str, wearing: int, new: Example, labelled: Labelled) -> Example:
    """Keep an example of the wearer for whom it was given, and learn from all of theirs."""
    if at.decide(device, lambda _: Outcome()).wearing != wearing:
        raise ConflictError(f"{device} has changed hands meanwhile.")
    known = [name for one in examples.of(device, wearing).all(at.db) for name in one.windows]
    spelling = {_key(name): name for name in known}
    labels = tuple(spelling.setdefault(_key(label), label) for label in labelled.labels)
    kept = examples.add(at.db, device, wearing, new, Labelled(labelled.windows, labels), at.now)
    _teach(at, device, wearing)
    return kept


def remove(at: Transaction, device: str, example: int) -> None:
    """Delete one of the present wearer's examples, and learn from the rest."""
    wearing = at.decide(device, lambda _: Outcome()).wearing
    examples.drop(at.db, device, wearing, example)
    _teach(at, device, wearing)


def _key(name: str) -> str:
    """As in a file, `Walk` is `walk`. The first spelling stays."""
    return unicodedata.normalize("NFKC", name).casefold()


def _teach(at: Transaction, device: str, wearing: int) -> None:
    taught = teachable(one.windows for one in examples.of(device, wearing).all(at.db))
    if len(taught) > MAX_ACTIVITIES:
        raise InputError(f"That makes {len(taught)} activities, over {MAX_ACTIVITIES}.")

    def teach(controller: Controller) -> Outcome:
        if not isinstance(controller, MotionController):
            raise NotFoundError(f"{device} is not a motion sensor.")
        return controller.teach(enough=bool(taught))

    at.decide(device, teach)
