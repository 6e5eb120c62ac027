"""PostgreSQL as a real process, on loopback, in a folder of its own."""

import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any, Self

import psycopg

from rigs.ports import reserve_port

_INSTALLED = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda p: p.parts[-3])
INITDB = shutil.which("initdb") or (str(_INSTALLED[-1]) if _INSTALLED else None)


class Postgres:
    """A server on a reserved port, kept across restarts. Each setting is `name=value`."""

    def __init__(self, *settings: str) -> None:
        self.port = reserve_port(self)
        self._settings = [f"port={self.port}", "listen_addresses=127.0.0.1", *settings]
        self._user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.

    def __enter__(self) -> Self:
        self.folder = Path(tempfile.mkdtemp(prefix="solebase-postgres-"))
        if self._user:
            shutil.chown(self.folder, self._user)
        self._run("initdb", "--auth=trust", "--username=solebase", "--encoding=UTF8", "--no-sync")
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self.folder)

    def start(self) -> None:
        """Start it, and wait until it takes connections."""
        settings = [*self._settings, "unix_socket_directories="]
        options = " ".join(f"-c {setting}" for setting in settings)
        self._run("pg_ctl", "start", "--wait", f"--log={self.folder}/log", f"--options={options}")

    def stop(self) -> None:
        """End it as a crash would, so that the next start must recover from its log."""
        if (self.folder / "data" / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    @property
    def pid(self) -> int:
        """The id of the postmaster, whose children do the work."""
        return int((self.folder / "data" / "postmaster.pid").read_text().split()[0])

    def new_database(self, like: str | None = None) -> str:
        """Make a database, empty or `like` the one at a URL, and return its URL."""
        name = f"db_{secrets.token_hex(6)}"
        template = like.rpartition("/")[2] if like else "template0"
        ask(self._url("postgres"), f"CREATE DATABASE {name} TEMPLATE {template}")
        return self._url(name)

    def _url(self, database: str) -> str:
        return f"postgresql://solebase@127.0.0.1:{self.port}/{database}"

    def _run(self, program: str, *arguments: str) -> None:
        command = [str(Path(str(INITDB)).resolve().with_name(program)), *arguments]
        environment = os.environ | {"PGDATA": str(self.folder / "data"), "LC_ALL": "C"}
        subprocess.run(
            command,
            user=self._user,
            cwd=self.folder,
            env=environment,
            check=True,
            stdout=subprocess.DEVNULL,
        )


def ask(url: str, query: Any, *values: object) -> list[Any]:
    """Return the rows of one statement."""
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(query, values or None)
        return cursor.fetchall() if cursor.description else []
