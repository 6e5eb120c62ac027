import numpy as np
import pytest

from api.cli.main import run
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.layout import FEET
from pipelines.gait.walker import Walker
from pipelines.recordings.files import write_recording
from pipelines.recordings.recording import Recording


@pytest.fixture(scope="session")
def walk_csv(tmp_path_factory):
    """Forty strides of each foot, on ultraflex-8, as Solebase's own CSV."""
    feet = {foot: Walker(ULTRAFLEX_8).walk(foot, 40) for foot in FEET}
    frames = len(feet["left"])
    path = tmp_path_factory.mktemp("walks") / "[bold] walk.csv"
    write_recording(
        Recording(ULTRAFLEX_8, 100, np.arange(frames) / 100, feet, np.zeros(frames, bool)), path
    )
    return path


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run a command in this process, and return its status, output and errors."""
    monkeypatch.delenv("SOLEBASE_ADMIN_TOKEN", raising=False)

    def cli(*arguments):
        status = run([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return cli
