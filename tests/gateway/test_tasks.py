import asyncio
import os
import signal
from functools import partial

import psutil
import pytest

from gateway.tasks import end_idle_process, in_process


async def test_after_ctrl_c_reaches_an_idle_process_each_job_still_gets_its_own_result():
    os.kill(await in_process(os.getpid), signal.SIGINT)
    assert [await in_process(partial(int, text)) for text in "123"] == [1, 2, 3]
    await end_idle_process()


async def test_the_process_imports_nothing_from_the_current_folder(tmp_path, monkeypatch):
    (tmp_path / "pickle.py").write_text("raise SystemExit")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONSAFEPATH", raising=False)
    assert await in_process(partial(int, "1")) == 1
    await end_idle_process()


async def test_cancelling_kills_the_process():
    process = psutil.Process(await in_process(os.getpid))
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(in_process(signal.pause), 0.2)
    assert not process.is_running()
