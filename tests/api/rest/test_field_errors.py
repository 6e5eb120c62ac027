"""The messages come from msgspec and pydantic themselves, so a change of their words shows here."""

import re
from datetime import date, datetime
from typing import Annotated, Literal

import msgspec
import pytest
from msgspec import Meta

from api.rest.field_errors import explain
from tests.shoes import admit

REFUSED = [
    (Annotated[float, Meta(gt=0)], 0, "must be more than 0"),
    (Annotated[float, Meta(ge=1e-3)], 0, "must be at least 0.001"),
    (Annotated[float, Meta(le=1e9)], 2e9, "must be at most 1,000,000,000"),
    (Annotated[int, Meta(lt=5)], 5, "must be at most 4"),
    (Annotated[int, Meta(multiple_of=8)], 5, "must be a multiple of 8"),
    (int, 1.5, "must be a whole number"),
    (float | None, "x", "must be a number"),
    (float | list[float], "x", "must be a number or a list"),
    (bool, None, "must be true or false"),
    (Annotated[str, Meta(min_length=1)], "", "must not be empty"),
    (Annotated[str, Meta(max_length=2)], "abc", "must have at most 2 characters"),
    (Annotated[list[int], Meta(min_length=2)], [1], "must have at least 2 entries"),
    (tuple[int, int], [1], "must have 2 entries"),
    (Annotated[str, Meta(pattern="^a$")], "b", "holds a character that is not allowed"),
    (Literal["left"], "up", "is not one of the choices"),
    (date, "May", "must be a date"),
    (datetime, "May", "must be a time"),
    (Annotated[datetime, Meta(tz=True)], "2026-03-01T08:30:00", "must give its time zone"),
]


@pytest.mark.parametrize(("kind", "value", "demand"), REFUSED)
def test_each_kind_of_refusal_names_its_field_in_a_plain_sentence(kind, value, demand):
    body = msgspec.defstruct("Body", [("rows", list[msgspec.defstruct("Row", [("cell", kind)])])])
    with pytest.raises(msgspec.ValidationError) as refused:
        msgspec.json.decode(msgspec.json.encode({"rows": [{"cell": value}]}), type=body)
    detail, (problem,) = explain(f"{refused.value}.")
    assert problem.field == "rows[0].cell"
    assert problem.message.startswith(f"This {demand}")
    assert detail.startswith(f"`$.rows[0].cell` {demand}")
    assert not re.search(r"[`$]|null", problem.message)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "field", "message"),
    [
        ({"limits": [{"metric": "peak", "above": 0}]}, "limits[0].above", "must be more than 0."),
        ({"limits": [{"above": 1}]}, "limits[0].metric", "is needed."),
        ({"limits": [{"metric": "peak", "abov": 1}]}, "limits[0].abov", "is not a known field."),
        ({"timezone": "Mars"}, "timezone", "must be a name such as Europe/Berlin."),
    ],
)
def test_a_refused_change_lists_the_field_at_fault(gateway, change, field, message):
    answer = gateway.http.patch(f"/v1/patients/{admit(gateway)}", json=change)
    assert answer.status_code == 422
    assert answer.json()["errors"] == [{"field": field, "message": f"This {message}"}]


@pytest.mark.slow
def test_a_query_is_refused_plainly_and_an_unknown_parameter_is_named(gateway):
    details = [
        gateway.http.get(f"/v1/patients?{query}").json()["detail"]
        for query in ("limit=0", "limit=x", "limit=1001")
    ]
    assert details == [
        "`limit` must be at least 1.",
        "`limit` must be a whole number.",
        "`limit` must be at most 1,000.",
    ]
    assert gateway.get("/v1/alerts?patinet=p-1")["warnings"] == [
        "The unknown parameter 'patinet' was ignored. Did you mean 'patient'?"
    ]
    assert "warnings" not in gateway.get("/v1/alerts?patient=p-1&limit=5")
