"""Single sign-on against a real OpenID provider, over TLS, which keeps its claims in UserInfo."""

import asyncio
import re
import ssl
from base64 import urlsafe_b64decode, urlsafe_b64encode
from urllib.parse import parse_qs, urlsplit

import httpx
import msgspec
import pytest

from gateway.config import load_config
from gateway.maintenance.doctor import examine
from pipelines.errors import InputError
from rigs.in_process import InProcessGateway
from rigs.openid_provider import NODE, ProviderProcess
from rigs.ports import reserve_port
from tests.certificates import certify
from tests.people import PASSWORD, add_account, browser_of, sign_in
from tests.shoes import admit

pytestmark = pytest.mark.slow

GROUPS = {
    "SOLEBASE_OIDC_ADMINS": "it",
    "SOLEBASE_OIDC_CLINICIANS": "cn=podiatry,dc=clinic; physio",
    "SOLEBASE_OIDC_READERS": "patients",
    "SOLEBASE_OIDC_PATIENTS_CLAIM": "patients",
}


@pytest.fixture(scope="module")
def provider(tmp_path_factory):
    if not NODE:
        pytest.skip("needs Node.js, and `make node_modules/.installed`")
    certify(folder := tmp_path_factory.mktemp("provider"))
    tls = folder / "cert.pem", folder / "key.pem"
    with ProviderProcess(folder, "http://127.0.0.1", tls=tls) as provider:
        provider.gateway_settings |= GROUPS | {"SOLEBASE_OIDC_CA": str(tls[0])}
        provider.trusted = ssl.create_default_context(cafile=tls[0])
        yield provider


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, new_database_url, provider):
    folder = tmp_path_factory.mktemp("gateway")
    with InProcessGateway(folder, new_database_url(), **provider.gateway_settings) as gateway:
        gateway.provider = provider
        yield gateway


def at_the_provider(gateway, http, subject):
    """Fill in the provider's forms, and return the address to which it sends the browser back."""
    url = http.get("/v1/sign-in/oidc").headers["Location"]
    with httpx.Client(verify=gateway.provider.trusted, trust_env=False, timeout=60) as there:
        while url.startswith(gateway.provider.issuer):
            if not (page := there.get(url)).is_redirect:
                prompt = re.search(r'name="prompt" value="(\w+)"', page.text)[1]
                page = there.post(url, data={"prompt": prompt, "login": subject, "password": "any"})
            url = str(page.url.join(page.headers["Location"]))
    return url


def sign_on(gateway, subject, **claims):
    """Return a client that has been through it all. `.landed` is where it was sent in the end."""
    gateway.provider.set_claims(subject, **claims)
    back = at_the_provider(gateway, http := browser_of(gateway), subject)
    http.landed = urlsplit(http.get(back).headers["Location"]).fragment
    return http


def rights(http):
    who = http.get("/v1/token").json()
    return who.get("role"), who.get("patients")


@pytest.mark.parametrize(
    ("claims", "expected"),
    [
        ({"groups": ["physio", "it"], "patients": ["p-1"]}, ("admin", None)),
        ({"groups": "cn=podiatry,dc=clinic", "patients": "*"}, ("clinician", None)),
        ({"groups": ["patients"], "patients": ["p-1", "p-2"]}, ("read-only", ["p-1", "p-2"])),
        ({"groups": ["physio"]}, ("clinician", [])),
        ({"groups": ["admin", "IT"], "patients": "*"}, (None, None)),
        ({}, (None, None)),
    ],
    ids=str,
)
def test_claims_give_the_role_and_the_patients_and_nobody_has_any_by_default(
    gateway, claims, expected
):
    http = sign_on(gateway, "subject-1", **claims)
    assert (rights(http), http.landed) == (expected, "/" if expected[0] else "refused=no-access")


def test_a_person_is_their_subject_and_a_name_opens_no_other_account(gateway):
    local = add_account(gateway, "admin", name="chief")
    first, second, renamed = (
        sign_on(gateway, subject, preferred_username=name, groups="patients")
        .get("/v1/token")
        .json()
        for subject, name in (
            ("subject-2", "Chief"),
            ("subject-3", "chief"),
            ("subject-2", "other"),
        )
    )
    assert (first["name"], second["name"], renamed) == ("Chief (2)", "chief (3)", first)
    assert gateway.get(f"/v1/accounts/{local['id']}")["role"] == "admin"
    assert sign_in(browser_of(gateway), first["name"], PASSWORD).status_code == 401
    route = f"/v1/accounts/{first['account']}"
    assert gateway.http.post(f"{route}/reset").status_code == 409
    assert gateway.http.patch(route, json={"role": "clinician"}).status_code == 409
    entry = gateway.get("/v1/audit?by=chief (3)")["items"][0]
    assert (entry["path"], entry["status"]) == ("/v1/sign-in/oidc/callback", 303)


def test_a_lost_group_a_suspension_and_an_erasure_all_hold(gateway):
    claims = {"groups": "patients", "patients": [admit(gateway), "p-kept"]}
    http = sign_on(gateway, "subject-4", **claims)
    route = f"/v1/accounts/{http.get('/v1/token').json()['account']}"
    gateway.http.delete(f"/v1/patients/{claims['patients'][0]}").raise_for_status()
    assert rights(sign_on(gateway, "subject-4", **claims)) == ("read-only", ["p-kept"])
    assert rights(sign_on(gateway, "subject-4")) == rights(http) == (None, None)
    assert gateway.get(route)["patients"] == []
    gateway.http.patch(route, json={"suspended": True}).raise_for_status()
    assert sign_on(gateway, "subject-4", **claims).landed == "refused=no-access"


@pytest.mark.parametrize("wrong", ["state", "nonce", "verifier", "issuer", "browser", "repeat"])
def test_an_answer_that_is_not_to_this_browsers_request_signs_nobody_in(gateway, wrong):
    gateway.provider.set_claims("subject-5", groups="it")
    back = at_the_provider(gateway, http := browser_of(gateway), "subject-5")
    attempt = msgspec.json.decode(urlsafe_b64decode(http.cookies["solebase-attempt"] + "=="))
    assert parse_qs(urlsplit(back).query)["state"] == attempt[:1]
    if wrong in (parts := ["state", "nonce", "verifier"]):
        attempt[parts.index(wrong)] = "x" * 48
    elif wrong == "issuer":
        back = back.replace("localhost", "elsewhere")
    elif wrong == "repeat":
        assert http.get(back).headers["Location"] == "http://127.0.0.1/#/"
    cookie = urlsafe_b64encode(msgspec.json.encode(attempt)).decode().rstrip("=")
    headers = {} if wrong == "browser" else {"Cookie": f"solebase-attempt={cookie}"}
    answer = (other := browser_of(gateway)).get(back, headers=headers)
    assert answer.headers["Location"].endswith("=late" if wrong == "browser" else "=failed")
    assert rights(other) == (None, None)


def config_of(provider, tmp_path, **changes):
    names = {name[9:].lower(): value for name, value in provider.gateway_settings.items()}
    return load_config(data_dir=tmp_path, http_port=0, mqtt_port=0, **names | changes)


def test_doctor_says_what_to_register_and_why_a_provider_cannot_be_used(provider, tmp_path):
    def found(**changes):
        return asyncio.run(examine(config_of(provider, tmp_path, **changes)))[-1]

    assert found().detail.endswith(" http://127.0.0.1/v1/sign-in/oidc/callback.")
    assert (one := found(oidc_ca=None)).status == "warning"
    assert "certificate" in one.detail


def test_a_provider_that_is_down_keeps_nobody_with_a_password_out(provider, tmp_path):
    silent = f"http://127.0.0.1:{reserve_port(provider)}"
    settings = provider.gateway_settings | {"SOLEBASE_OIDC_ISSUER": silent}
    with InProcessGateway(tmp_path, **settings) as gateway:
        http = browser_of(gateway)
        assert http.get("/v1/sign-in/oidc").headers["Location"].endswith("#refused=unreachable")
        assert sign_in(http, add_account(gateway)["name"]).status_code == 204


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"public_url": None}, "SOLEBASE_PUBLIC_URL"),
        ({"public_url": "clinic.example"}, "must be like https://"),
        ({"oidc_issuer": "http://provider.example"}, "Without TLS"),
        ({"oidc_admins": ";", "oidc_clinicians": "", "oidc_readers": ""}, "nobody in"),
        ({"trusted_proxies": "caddy"}, "'caddy' does not appear to be"),
        ({"trusted_proxies": "0.0.0.0/0"}, "must name your proxies"),
    ],
)
def test_settings_that_cannot_work_are_refused(provider, tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        config_of(provider, tmp_path, **changes).provider()
