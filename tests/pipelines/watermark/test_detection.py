from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest

from pipelines.watermark import detection
from pipelines.watermark.detection import detect
from pipelines.watermark.keys import Secret
from rigs import degradations

LEAKS = {
    "noise": degradations.noisy,
    "rounding": lambda copy, _: degradations.rounded(copy),
    "megapascals": lambda copy, _: degradations.scaled(copy, 1e-3),
    "pascals": lambda copy, _: degradations.scaled(copy, 1e3),
    "cut": lambda copy, random: degradations.one_foot(degradations.cut(copy, random), random),
    "other foot": lambda copy, _: replace(copy, feet={"left": copy.feet["right"]}),
}


@pytest.mark.parametrize("leak", LEAKS)
def test_only_the_recipient_is_found_in_a_leak(copy, key, leak):
    leaked = LEAKS[leak](copy, np.random.default_rng(0))
    findings = detect(leaked, key, ["Ann", "Zoe\u0308", "zoë"]).recipients
    assert [one.found for one in findings] == [False, True, False]
    assert findings[1].name == "Zoe\u0308"


def test_another_key_finds_nothing_nor_does_the_original(walk, copy, key):
    assert detect(copy, key + "!", ["Zoë"]).recipients[0].p_value > 1e-3
    assert detect(walk, key, ["Zoë"]).recipients[0].p_value > 1e-3


@pytest.mark.parametrize("which", ["walk", "copy"])
def test_p_values_for_wrong_recipients_are_uniform(request, key, which):
    findings = detect(request.getfixturevalue(which), key, map(str, range(1000))).recipients
    assert kstest([one.p_value for one in findings], "uniform").pvalue > 0.01
    assert not any(one.found for one in findings)


def test_a_longer_list_takes_stronger_evidence(walk, key, monkeypatch):
    monkeypatch.setattr(detection, "FOUND_BELOW", 1)
    monkeypatch.setattr(detection, "FALSE_FIND_IN_A_LIST", 0.5)
    findings = detect(walk, key, map(str, range(200))).recipients
    lucky = next(one for one in findings if 0.01 < one.p_value < 0.5)
    assert not lucky.found
    assert detect(walk, key, [lucky.name]).recipients[0].found


def test_no_strides_are_no_evidence(walk, key):
    result = detect(degradations.scaled(walk, 0), key, ["Zoë"])
    assert (result.strides, result.recipients[0].found) == (0, False)


def test_the_secrets_of_copies_already_handed_out_stay_the_same():
    """Worked out with `openssl dgst`: HMAC-SHA-256 twice, and then SHAKE128."""
    assert Secret("12345678", "Zoë").stream("pattern", 8).hex() == "7b6dba0f02cf6069"
