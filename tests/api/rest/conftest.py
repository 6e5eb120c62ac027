"""REST tests run in process. One that needs a socket or a process asks for `gateway_process`."""

import pytest

from rigs.in_process import InProcessGateway


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, new_database_url):
    """One for each module, so that none runs on beside other tests that patch the gateway."""
    with InProcessGateway(tmp_path_factory.mktemp("gateway"), new_database_url()) as gateway:
        yield gateway
