import inspect
import subprocess
import sys
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

import solebase
from tests.conftest import ROOT
from tests.release.interfaces import DOCUMENTED, signatures

SERVER = {"gateway", "fastapi", "starlette", "uvicorn", "sqlalchemy", "bleak", "typer"}

WITHOUT_PANDAS = """
import sys, threading
sys.modules["pandas"] = None
import solebase
print(*sys.modules)
from solebase import *
walk = read(sys.argv[1], layout="ultraflex-8")
print(*sys.modules)
print(threading.active_count())
try:
    strides(walk)
except ImportError as error:
    print(error)
"""


@pytest.mark.slow
def test_it_loads_no_server_code_and_reads_without_pandas(study):
    command = [sys.executable, "-c", WITHOUT_PANDAS, study / "a.csv"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    at_import, in_use, threads, error = done.stdout.splitlines()
    assert "numpy" not in at_import.split()
    assert {"solebase._client", "solebase._plots"} <= {*in_use.split()}
    assert (SERVER | {"api.rest", "api.cli"}).isdisjoint(in_use.split())
    assert threads == "1"
    assert "pip install pandas" in error


def test_every_exported_name_is_there_with_a_docstring_and_in_the_guide():
    guide = (ROOT / "docs/guide/python.md").read_text("utf-8")
    assert dir(solebase) == solebase.__all__
    for name in solebase.__all__:
        assert getattr(solebase, name).__doc__
        assert f"`{name}`" in guide
    assert not hasattr(solebase, "stride")


def test_every_function_is_among_those_that_a_release_pins():
    functions = [name for name in solebase.__all__ if inspect.isfunction(getattr(solebase, name))]
    functions += [f"Client.{name}" for name in vars(solebase.Client) if not name.startswith("_")]
    assert {f"solebase:{name}" for name in functions} <= signatures(DOCUMENTED).keys()


@pytest.mark.slow
def test_the_wheel_holds_the_package_and_its_mark_of_types(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    own = {f"solebase/{path.name}" for path in (ROOT / "solebase").glob("*.py")}
    with zipfile.ZipFile(wheel) as archive:
        assert {"solebase/py.typed", "solebase/__init__.py", *own} <= {*archive.namelist()}
