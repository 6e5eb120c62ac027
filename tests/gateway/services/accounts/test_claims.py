import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.services.accounts.claims import ClaimRules
from gateway.store.accounts import RESERVED_NAMES, AccountRecord, key_of

WHO = {"iss": "https://provider.example", "sub": "1"}
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=5,
)


@pytest.mark.parametrize(
    ("claim", "claims"),
    [
        ("realm_access.roles", {"realm_access": {"roles": ["staff"]}}),
        ("https://clinic.example/roles", {"https://clinic.example/roles": ["staff"]}),
    ],
)
def test_a_claim_may_be_nested_or_have_dots_in_its_name(claim, claims):
    person = ClaimRules.of(claim, ["", "staff", ""], None).person_of(WHO | claims)
    assert (person.role, person.patients) == ("clinician", None)


def test_one_subject_at_two_issuers_is_two_people():
    rules = ClaimRules.of("groups", ["it", "", ""], None)
    assert rules.person_of(WHO).identity != rules.person_of(WHO | {"iss": "other"}).identity


@given(name=JSON, groups=JSON, patients=JSON)
def test_any_claims_make_an_account_that_can_be_stored_and_no_administrator(name, groups, patients):
    rules = ClaimRules.of("groups", ["a group that nobody is in", "", ""], "patients")
    claims = {"preferred_username": name, "groups": groups, "patients": patients}
    person = rules.person_of(WHO | claims)
    assert person.role is None
    if key_of(person.name) not in RESERVED_NAMES:
        AccountRecord(name=person.name, role="read-only", patients=person.patients)
