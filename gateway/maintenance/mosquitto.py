"""An external Mosquitto's password and ACL files, which limit each device to its own topics."""

from collections.abc import Mapping
from pathlib import Path

from filelock import FileLock

from gateway.config import Config
from gateway.protocol import topics
from gateway.store import files, postgres
from gateway.store.files import PRIVATE, replacing
from gateway.tokens import verifier_of
from gateway.transports.address import BrokerAddress
from pipelines.errors import InputError

PASSWORDS, ACL = "solebase.passwd", "solebase.acl"
VERIFIERS = "SELECT device, verifier FROM tokens WHERE device IS NOT NULL ORDER BY device"


def read_verifiers(config: Config) -> dict[str, str | None]:
    """Return each device's hashed token, whether or not a gateway is running."""
    if config.postgres:
        with postgres.open_postgres(config.postgres) as engine, engine.connect() as db:
            return {row.device: row.verifier for row in db.exec_driver_sql(VERIFIERS)}
    with files.reading(config.data_dir / files.FILE_NAME) as file:
        return dict(file.execute(VERIFIERS))


def write_files(
    folder: Path, broker: BrokerAddress | None, verifiers: Mapping[str, str | None]
) -> list[str]:
    """Write both files, and return a line for each device that had to be left out."""
    if not (broker and broker.user and broker.password):
        raise InputError("Set SOLEBASE_BROKER_URL, with a user and a password for the gateway.")
    if ":" in broker.user or not broker.user.isprintable():
        raise InputError("Mosquitto takes no colon or control character in a user's name.")
    obstacles = {name: _obstacle(name, one, broker.user) for name, one in verifiers.items()}
    devices = {name: one for name, one in verifiers.items() if not obstacles[name]}
    users = {broker.user: verifier_of(broker.password)} | devices
    every = topics.EVERY_DEVICE
    rules = [_rules(broker.user, topics.up(every), topics.down(every))]
    rules += [_rules(name, topics.down(name), topics.up(name)) for name in devices]
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}.") from error
    for name, lines in (ACL, rules), (PASSWORDS, [f"{u}:{one}" for u, one in users.items()]):
        with FileLock(folder / ".lock", mode=PRIVATE), replacing(folder / name) as draft:
            draft.write_text("\n".join(lines) + "\n", "utf-8")
    return [f"{name} is left out of {PASSWORDS}: {why}" for name, why in obstacles.items() if why]


def _rules(user: str, read: str, write: str) -> str:
    return f"user {user}\ntopic read {read}\ntopic write {write}\n"


def _obstacle(device: str, verifier: str | None, gateway: str) -> str | None:
    if ":" in device:
        return "Mosquitto takes no colon in a user's name."
    if device == gateway:
        return "that is the gateway's own user."
    return None if verifier else "renew its token."
