"""Made-up strides and insoles for the planners' tests."""

from itertools import islice

import pytest
from msgspec import structs

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.stride import Contact
from pipelines.gait.walker import Walker
from pipelines.recordings.recording import Stance


@pytest.fixture(scope="session")
def walked():
    """Return a function that gives a synthetic walker's first stances, as fields."""

    def walked(count, layout=ULTRAFLEX_8, rate_hz=50.0, seed=0):
        return [field for _, field in islice(Walker(layout, rate_hz, seed).strides("left"), count)]

    return walked


@pytest.fixture(scope="session")
def recorded(walked):
    """Return a function that gives the same at 50 Hz, as a recording's stances."""

    def recorded(count, foot="left", seed=0):
        return [
            Stance(foot, Contact(1.1 * at, len(field) / 50), field, None)
            for at, field in enumerate(walked(count, seed=seed))
        ]

    return recorded


@pytest.fixture(scope="session")
def priced():
    """Return a function that gives ultraflex-8 with a power cost for each sensor."""

    def priced(*costs):
        pairs = zip(ULTRAFLEX_8.sensors, costs, strict=True)
        sensors = tuple(structs.replace(sensor, cost=cost) for sensor, cost in pairs)
        return structs.replace(ULTRAFLEX_8, sensors=sensors)

    return priced
