from uuid import uuid4

import httpx
import pytest

from rigs.fhir_server import INSTALLED, RiggedServer, medplum


@pytest.fixture(scope="session")
def medplum_url():
    if not INSTALLED:
        pytest.skip("needs Node.js and Medplum: make node_modules/.installed")
    with medplum() as url:
        yield url


@pytest.fixture
def server(medplum_url):
    """An empty FHIR server."""
    with httpx.Client(trust_env=False, verify=False, timeout=120) as http:
        yield RiggedServer(http, f"{medplum_url}/{uuid4()}")
