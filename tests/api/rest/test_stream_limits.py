from contextlib import ExitStack

import pytest

from tests.people import signed_in
from tests.shoes import grant

pytestmark = pytest.mark.slow


def test_nobody_holds_all_the_streams_and_no_group_keeps_an_administrator_from_one(gateway):
    person, admin = signed_in(gateway), signed_in(gateway, "admin")
    tokens = [grant(gateway, role) for role in ("read-only", "clinician", "admin", "read-only")]

    def take_all(http, headers=None):
        for held in range(65):
            opened = stack.enter_context(http.stream("GET", "/v1/stream", headers=headers))
            if opened.status_code == 429:
                return held
        return None

    with ExitStack() as stack:
        assert take_all(person) == 16
        assert take_all(signed_in(gateway, account=person.account)) == 0
        assert [take_all(gateway.http, token) for token in tokens] == [16, 16, 8, 0]
        assert [take_all(admin), take_all(gateway.http)] == [2, 2]
    with person.stream("GET", "/v1/stream") as again:
        assert again.status_code == 200
