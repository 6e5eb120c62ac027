"""Made-up loads for the tests of the augmenting subsets."""

import numpy as np
import pytest


@pytest.fixture(scope="session")
def loads_of():
    """Return a function that gives loads near 100 which share a few causes."""

    def loads_of(stances, sensors, causes=1, noise=2.0, seed=0):
        random = np.random.default_rng(seed)
        shared = random.normal(size=(stances, causes)) @ random.uniform(3, 9, (causes, sensors))
        return 100 + shared + random.normal(0, noise, (stances, sensors))

    return loads_of
