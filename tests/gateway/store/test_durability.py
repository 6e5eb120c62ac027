import fcntl
import os
import sys

import pytest

from gateway.store import durability
from gateway.store.database import open_database


def test_a_commit_and_a_checkpoint_ask_macos_to_empty_the_drives_cache(tmp_path):
    with open_database(tmp_path) as engine, engine.connect() as connection:
        for pragma in "fullfsync", "checkpoint_fullfsync":
            assert connection.exec_driver_sql(f"PRAGMA {pragma}").scalar() == 1


@pytest.mark.parametrize("supported", [True, False])
def test_on_macos_a_file_is_fully_synced_or_else_plainly(monkeypatch, supported):
    def control(descriptor, command):
        if not supported:
            raise OSError("Not on this file system")
        calls.append(command)

    calls = []
    with monkeypatch.context() as macos:
        macos.setattr(sys, "platform", "darwin")
        macos.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
        macos.setattr(fcntl, "fcntl", control)
        macos.setattr(os, "fsync", lambda _: calls.append("plain"))
        durability.sync(3)
    assert calls == ["full" if supported else "plain"]
