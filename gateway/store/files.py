"""The data folder and its SQLite file: locking, reading and copying them, all kept private."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import filelock

from gateway.store import durability
from pipelines.errors import InputError

if TYPE_CHECKING:
    from alembic.config import Config

FILE_NAME = "solebase.db"
PRIVATE = 0o600
RESTORING = ".restoring-"
"""How the folder begins in which a restore prepares its database."""
BACKUP_MARK = "is_backup"
"""The setting by which a backup is recognised, however it is put in place."""
RESTORE = "Bring back a backup with `solebase restore`."

_MIGRATIONS = Path(__file__).parent / "migrations"


class DamagedError(InputError):
    """The file is not what was written."""


def is_damage(error: BaseException) -> bool:
    """Whether SQLite found the file broken, as opposed to full, busy or out of reach."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def migrations() -> "Config":
    """Load Alembic, which a database at the newest schema never needs."""
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    return config


@cache
def revisions() -> list[str]:
    """Return the schema revisions that this version knows, the newest first."""
    scripts = (_MIGRATIONS / "versions").glob("[0-9]*.py")
    return sorted((script.name.partition("_")[0] for script in scripts), reverse=True)


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Yield one state of a database, which a gateway may be writing meanwhile."""
    try:
        if not path.is_file():
            raise InputError(f"There is no database at {path}.")
        uri = f"{path.absolute().as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as db:
            db.execute("BEGIN")
            yield db
    except sqlite3.Error as error:
        if is_damage(error):
            raise DamagedError(f"{path} is damaged: {error}.") from error
        raise InputError(f"Cannot read {path}: {error}.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def revision_of(db: sqlite3.Connection, path: Path) -> str | None:
    """Return a database's schema, or None if it is empty. One that is not ours is refused."""
    tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    if not tables:
        return None
    if not tables >= {"alembic_version", "devices", "packets"}:
        raise InputError(f"{path} is a database, but not Solebase's.")
    revision = str(db.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0])
    if revision not in revisions():
        raise InputError(f"{path} was written by a newer Solebase. Upgrade to open it.")
    return revision


def check_pages(db: sqlite3.Connection, path: Path, *, indexes: bool = False) -> None:
    """Read every page, and raise DamagedError at a broken one. `indexes` takes longer."""
    (found,) = db.execute(f"PRAGMA {'integrity' if indexes else 'quick'}_check(1)").fetchone()
    if found != "ok":
        raise DamagedError(f"{path} is damaged: {found.splitlines()[-1]}.")


def copy(db: sqlite3.Connection, target: Path, *, as_backup: bool = False) -> None:
    """Write a database as one file that needs no log. It gets its name once it is checked."""
    with replacing(target) as draft:
        try:
            with closing(sqlite3.connect(draft)) as copied:
                copied.execute("PRAGMA journal_mode=OFF")
                db.backup(copied)
                copied.execute("PRAGMA journal_mode=DELETE")
                if as_backup:
                    _mark_as_backup(copied)
                check_pages(copied, Path(db.execute("PRAGMA database_list").fetchone()[2]))
        except sqlite3.Error as error:
            if is_damage(error):
                raise
            raise InputError(f"Cannot write {target}: {error}.") from error


def _mark_as_backup(db: sqlite3.Connection) -> None:
    if db.execute("SELECT 1 FROM sqlite_master WHERE name = 'settings'").fetchone():
        with db:
            db.execute("INSERT OR REPLACE INTO settings VALUES (?, 'true')", [BACKUP_MARK])


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock a data folder, making it if need be. The lock ends with the process, however it does."""
    lock = filelock.FileLock(folder / "solebase.lock", mode=PRIVATE, thread_local=False)
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout as error:
        advice = "Stop it first, or give another --data-dir."
        raise InputError(f"Another gateway is using {folder}. {advice}") from error
    except OSError as error:
        raise InputError(f"Cannot use {folder} as the data folder: {error.strerror}.") from error
    try:
        for left in folder.glob(f"{RESTORING}*"):  # By a restore that was killed.
            shutil.rmtree(left, ignore_errors=True)
        yield
    finally:
        lock.release()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield an empty, private file, which takes the place of `path` once it is whole on disk."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        draft.unlink(missing_ok=True)
        draft.touch(mode=PRIVATE, exist_ok=False)
        yield draft
        _sync(draft)
        draft.replace(path)
        with suppress(OSError):  # Not every system can sync a folder.
            _sync(path.parent)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        durability.sync(descriptor)
    finally:
        os.close(descriptor)
