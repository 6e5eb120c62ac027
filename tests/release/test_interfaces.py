"""A program that was written against a release finds all that it used."""

import pytest

from tests.release import interfaces
from tests.release.differences import lost, narrowed, newly_required
from tests.release.fixtures import FIRST_RELEASE


def test_the_rest_api_offers_all_that_the_release_did_and_requires_no_more(release, gateway):
    old, new = release.json("openapi"), gateway.get("/openapi.json")
    del old["info"]
    assert [*narrowed(old, new), *newly_required(old, new)] == []


def _schema(document, name):
    return document["components"]["schemas"][name]


def _field(document, schema, name):
    return _schema(document, schema)["properties"][name]


def _parameters(document):
    return document["paths"]["/v1/devices"]["get"]["parameters"]


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda new: new["paths"].pop("/v1/link"), "/v1/link is gone"),
        (lambda new: new["paths"]["/v1/link"].pop("put"), "put is gone"),
        (lambda new: _parameters(new).pop(0), "retired is gone"),
        (lambda new: _parameters(new)[0].update(required=True), "get /v1/devices: retired"),
        (lambda new: new["components"]["schemas"].pop("Settings"), "Settings is gone"),
        (lambda new: _schema(new, "Problem")["properties"].pop("title"), "title is gone"),
        (lambda new: _schema(new, "Settings").update(required=["k"]), "Settings: k"),
        (lambda new: _field(new, "Settings", "cross_check")["enum"].remove("off"), "off is gone"),
        (lambda new: _field(new, "Settings", "k").update(maximum=4), "maximum is tighter"),
        (lambda new: _field(new, "Settings", "k").update(type="string"), "was 'integer'"),
        (lambda new: _field(new, "Registration", "layout")["anyOf"].pop(), "no longer allows"),
    ],
)
def test_a_rest_api_that_offers_less_is_found_out(change, found):
    old, new = FIRST_RELEASE.json("openapi"), FIRST_RELEASE.json("openapi")
    change(new)
    (problem,) = [*narrowed(old, new), *newly_required(old, new)]
    assert found in problem


def test_a_rest_api_that_offers_more_passes():
    old, new = FIRST_RELEASE.json("openapi"), FIRST_RELEASE.json("openapi")
    _parameters(new).insert(0, {"name": "foot", "in": "query", "required": False})
    _field(new, "Settings", "cross_check")["enum"].insert(0, "both")
    _field(new, "Settings", "calibration_strides").update(maximum=5000, description="Reworded")
    _schema(new, "StrideView")["required"].append("a_new_answer")
    assert [*narrowed(old, new), *newly_required(old, new)] == []


def _lost_calls(old, new):
    """Yield what is gone of some commands or functions, and what they newly require."""
    for name, was in old.items():
        added = {*new.get(name, was)["required"]} - {*was.pop("required")}
        yield from (f"{name} requires {one}" for one in added)
    yield from lost(old, new)


def test_every_command_and_flag_is_there_with_its_default_and_choices(release):
    old = release.json("interfaces")["commands"]
    assert "--fault" in old["solebase replay"]["flags"]
    assert [*_lost_calls(old, interfaces.commands())] == []


def test_every_setting_is_there_with_its_default(release):
    old = release.json("interfaces")["settings"]
    assert "SOLEBASE_DATA_DIR" in old
    assert [*lost(old, interfaces.settings())] == []


def test_every_documented_python_name_takes_the_arguments_that_it_took(release):
    old = release.json("interfaces")["python"]
    assert "pipelines.sampling.planners:learn" in old
    assert [*_lost_calls(old, interfaces.signatures(old))] == []
