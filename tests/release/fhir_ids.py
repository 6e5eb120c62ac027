"""The first release's FHIR ids were alike in every installation, so today's differ from them."""

import json
import re

_UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"


def without_ids(bundle):
    """Key a Bundle's entries by what each is about, and put that in place of every id."""
    names = {entry["resource"]["id"]: _name_of(entry["resource"]) for entry in bundle["entry"]}
    assert len(set(names.values())) == len(bundle["entry"])
    text = re.sub(rf"(urn:solebase:(?:patient|device)):{_UUID}", r"\1", json.dumps(bundle["entry"]))
    entries = json.loads(re.sub(_UUID, lambda found: names.get(found[0], found[0]), text))
    return bundle | {"entry": {entry["fullUrl"]: entry for entry in entries}}


def _name_of(resource):
    if resource["resourceType"] == "Observation":
        foot = resource.get("bodySite", {}).get("text")
        return (
            f"{resource['code']['coding'][0]['code']} {foot} {resource['effectivePeriod']['start']}"
        )
    return "gateway" if "version" in resource else resource["identifier"][0]["value"]
