"""Changes to a motion sensor's labelled examples. Each runs in one transaction."""

import unicodedata

from gateway.control.controller import Controller
from gateway.control.motion.controller import MotionController
from gateway.control.motion.training import Labelled, teachable
from gateway.control.outcome import Outcome
from gateway.errors import ConflictError, NotFoundError
from gateway.ingest.transaction import Transaction
from gateway.store import examples
from gateway.store.examples import Example
from pipelines.activity.model import MAX_ACTIVITIES, UNKNOWN
from pipelines.errors import InputError

LONGEST_NAME = 64


def activity_named(text: str) -> str:
    """Check an activity's name, and normalise it as the file readers do."""
    name = unicodedata.normalize("NFC", " ".join(text.split()))
    if not 0 < len(name) <= LONGEST_NAME:
        raise InputError(f"An activity's name has 1 to {LONGEST_NAME} characters: {name[:70]!r}.")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(f"An activity's name holds no control characters: {name!r}.")
    if _key(name) == UNKNOWN:
        raise InputError(
            f"{UNKNOWN!r} is reserved for activities without examples. Give it another name."
        )
    return name


def add(tx: Transaction, device: str, wearing: int, new: Example, labelled: Labelled) -> Example:
    """Store an example, unless the sensor was handed over since, and train on all its wearer's."""
    if tx.decide(device, lambda _: Outcome()).wearing != wearing:
        raise ConflictError(f"{device} was handed over meanwhile.")
    known = [name for one in examples.of(device, wearing).all(tx.db) for name in one.windows]
    spelling = {_key(name): name for name in known}
    labels = tuple(spelling.setdefault(_key(label), label) for label in labelled.labels)
    stored = examples.add(tx.db, device, wearing, new, Labelled(labelled.windows, labels), tx.now)
    retrain(tx, device, wearing)
    return stored


def remove(tx: Transaction, device: str, example: int) -> None:
    """Delete one of the present wearer's examples, and train on the rest."""
    wearing = tx.decide(device, lambda _: Outcome()).wearing
    examples.drop(tx.db, device, wearing, example)
    retrain(tx, device, wearing)


def _key(name: str) -> str:
    """As in a file, `Walk` is `walk`. The first spelling stays."""
    return unicodedata.normalize("NFKC", name).casefold()


def retrain(tx: Transaction, device: str, wearing: int) -> None:
    """Train a motion sensor on its present wearer's examples, if they are enough."""
    trainable = teachable(one.windows for one in examples.of(device, wearing).all(tx.db))
    if len(trainable) > MAX_ACTIVITIES:
        raise InputError(f"That makes {len(trainable)} activities, over {MAX_ACTIVITIES}.")

    def teach(controller: Controller) -> Outcome:
        if not isinstance(controller, MotionController):
            raise NotFoundError(f"{device} is not a motion sensor.")
        return controller.teach(enough=bool(trainable))

    tx.decide(device, teach)
