"""Signing in with a password: sessions, cookies, other sites' requests, and guessing."""

import secrets
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.api.rest.test_stream import stream
from tests.people import (
    PASSWORD,
    add_account,
    browser_of,
    gateway_with_clock,
    secret_of,
    sign_in,
    signed_in,
)
from tests.shoes import admit

pytestmark = pytest.mark.slow

NEW_PASSWORD = "völlig anderes Kennwort"


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, new_database_url):
    settings = {
        "SOLEBASE_TRUSTED_PROXIES": "127.0.0.1, 10.9.0.0/16",
        "SOLEBASE_PUBLIC_URL": "https://clinic.example/",
        "SOLEBASE_SESSION_HOURS": "2",
    }
    folder = tmp_path_factory.mktemp("gateway")
    with gateway_with_clock(folder, new_database_url(), **settings) as gateway:
        yield gateway


def new_address():
    return f"2001:db8:{secrets.token_hex(2)}:{secrets.token_hex(2)}::1"


def works(http):
    return http.get("/v1/patients").status_code == 200


def test_a_name_is_found_however_it_is_typed_and_so_is_a_password(gateway):
    add_account(gateway, name="Ward Müller", password=NEW_PASSWORD)
    decomposed = NEW_PASSWORD.replace("ö", "o\u0308")
    assert (
        sign_in(http := browser_of(gateway), " ward  MU\u0308LLER", decomposed).status_code == 204
    )
    assert http.get("/v1/token").json()["name"] == "Ward Müller"


def test_a_wrong_password_and_a_wrong_name_get_one_answer_and_both_are_logged(gateway):
    name, http = add_account(gateway)["name"], browser_of(gateway, "192.0.2.1")
    answers = [sign_in(http, one, "wrong") for one in (name, PASSWORD, "a\0b")]
    assert {(one.status_code, one.text) for one in answers} == {(401, answers[0].text)}
    sign_in(http, name)
    http.delete("/v1/session")
    log = gateway.http.get("/v1/audit?order=newest&limit=5")
    assert [(one["by"], one["path"], one["status"]) for one in log.json()["items"]][::-1] == [
        (name, "/v1/sign-in", 401),
        ("unknown", "/v1/sign-in", 401),
        ("unknown", "/v1/sign-in", 401),
        (name, "/v1/sign-in", 204),
        (name, "/v1/session", 204),
    ]
    assert {one["address"] for one in log.json()["items"]} == {"192.0.2.1"}


@pytest.mark.parametrize(
    ("headers", "secure"),
    [
        ({}, False),
        ({"X-Forwarded-Proto": "https", "Origin": "https://127.0.0.1"}, True),
        ({"Host": "clinic.example", "Origin": "https://clinic.example"}, True),
    ],
)
def test_the_cookie_is_out_of_scripts_reach_and_secure_wherever_there_is_tls(
    gateway, headers, secure
):
    (http := browser_of(gateway)).headers.update(headers)
    cookie = sign_in(http, add_account(gateway)["name"]).headers.get_list("Set-Cookie")[0]
    pair, *attributes = cookie.split("; ")
    assert pair.startswith("__Host-solebase-session=" if secure else "solebase-session=")
    assert set(attributes) == {"HttpOnly", "Path=/", "SameSite=strict", *["Secure"] * secure}
    assert http.get("/v1/session", headers={"Cookie": pair}).status_code == 200
    without_prefix = {"Cookie": pair.removeprefix("__Host-")}
    assert http.get("/v1/session", headers=without_prefix).status_code == (401 if secure else 200)


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:8081"},
        {"Origin": "https://clinic.example.org"},
        {"Origin": "http://127.0.0.1", "Sec-Fetch-Site": "same-site"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
    ids=str,
)
def test_another_site_can_neither_use_a_session_nor_start_one(gateway, headers):
    http, patient = signed_in(gateway), admit(gateway)
    del http.headers["Origin"]
    http.headers.update(headers)
    assert http.patch(f"/v1/patients/{patient}", json={"name": "Forged"}).status_code == 403
    assert works(http) == (not headers)
    assert http.get("/").status_code == 200
    http.cookies.clear()
    assert sign_in(http, http.account["name"]).status_code == 403


def test_a_token_outranks_a_cookie_and_a_proxys_own_password_does_not(gateway):
    http = signed_in(gateway)
    assert http.get("/v1/token", headers={"Authorization": "Bearer wrong"}).status_code == 401
    assert http.get("/v1/token", headers={"Authorization": "Basic YTpi"}).status_code == 200


def test_reading_does_not_prolong_a_session_and_activity_does_so_only_up_to_its_end(gateway):
    polling, busy = signed_in(gateway), signed_in(gateway)
    alive = []
    for _ in range(5):
        gateway.clock.now += 25 * 60
        busy.post("/v1/session/activity")
        alive.append((works(polling), works(busy)))
    assert alive == [(True, True), (False, True), (False, True), (False, True), (False, False)]


def test_a_clock_that_is_set_back_neither_prolongs_a_session_nor_blocks_a_name(gateway):
    http, other = signed_in(gateway), browser_of(gateway, new_address())
    assert [sign_in(other, http.account["name"], "x").status_code for _ in range(6)][-1] == 429
    gateway.clock.now -= 3600
    assert not works(http)
    assert sign_in(other, http.account["name"]).status_code == 204


ENDINGS = {
    "sign-out": lambda admin, route, http: http.delete("/v1/session"),
    "sign-in": lambda admin, route, http: sign_in(http, http.account["name"]),
    "new password": lambda admin, route, http: http.put(
        "/v1/session/password", json={"current": PASSWORD, "new": NEW_PASSWORD}
    ),
    "reset": lambda admin, route, http: admin.post(f"{route}/reset"),
    "suspension": lambda admin, route, http: admin.patch(route, json={"suspended": True}),
    "new role": lambda admin, route, http: admin.patch(route, json={"role": "read-only"}),
    "removal": lambda admin, route, http: admin.delete(route),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_session_that_is_ended_is_useless_to_whoever_copied_it_and_its_stream_ends(
    gateway, ending
):
    http, copy = signed_in(gateway), browser_of(gateway)
    copy.cookies.update(http.cookies)
    cookie = {"Authorization": "", "Cookie": f"solebase-session={copy.cookies['solebase-session']}"}
    with stream(gateway, cookie, kind="patient") as heard:
        ENDINGS[ending](gateway.http, f"/v1/accounts/{http.account['id']}", http).raise_for_status()
        admit(gateway)
        assert list(heard) == []
    assert not works(copy)
    assert works(http) == (ending in ("sign-in", "new password"))


def test_changing_a_password_takes_the_current_one_and_a_good_new_one(gateway):
    http = signed_in(gateway)
    elsewhere = signed_in(gateway, account=http.account)

    def change(current, new):
        return http.put("/v1/session/password", json={"current": current, "new": new}).status_code

    assert (change("wrong", NEW_PASSWORD), change(PASSWORD, "short")) == (422, 422)
    assert works(elsewhere)
    assert change(PASSWORD, NEW_PASSWORD) == 204
    assert not works(elsewhere)
    assert sign_in(elsewhere, http.account["name"]).status_code == 401
    assert sign_in(elsewhere, http.account["name"], NEW_PASSWORD).status_code == 204
    assert [change("wrong", PASSWORD) for _ in range(5)] == [422] * 4 + [429]


def test_a_link_works_once_and_for_three_days(gateway):
    def use(account, password=PASSWORD):
        body = {"secret": secret_of(account["link"]), "password": password}
        return http.post("/v1/sign-in/link", json=body).status_code

    http = browser_of(gateway, new_address())
    prompt, late = (add_account(gateway, password=None) for _ in range(2))
    assert prompt["link"].startswith("https://clinic.example/#password=")
    assert sign_in(http, prompt["name"], "").status_code == 401
    assert [use(prompt, "short"), use(prompt), use(prompt, NEW_PASSWORD)] == [422, 204, 404]
    assert http.get("/v1/token").json()["account"] == prompt["id"]
    gateway.clock.now += 3 * 86400 + 1
    assert use(late) == 404


@pytest.mark.parametrize("exists", [True, False])
def test_guesses_made_together_all_count_whether_or_not_the_name_exists(gateway, exists):
    name, network = add_account(gateway)["name"] if exists else "nobody", new_address()
    guessers = [browser_of(gateway, f"{network}{n}") for n in range(10)]
    with ThreadPoolExecutor(10) as threads:
        answers = list(threads.map(lambda http: sign_in(http, name, "wrong"), guessers))
    assert Counter(one.status_code for one in answers) == {401: 5, 429: 5}
    refusal = sign_in(guessers[0], name)
    assert refusal.status_code == 429
    gateway.clock.now += int(refusal.headers["Retry-After"])
    assert sign_in(guessers[0], name).status_code == (204 if exists else 401)


def test_one_stranger_cannot_keep_a_person_out_and_many_cannot_keep_their_browser_out(gateway):
    (own := signed_in(gateway)).delete("/v1/session")
    name = own.account["name"]

    def guess_until_refused():
        stranger, guesses = browser_of(gateway, new_address()), 0
        while sign_in(stranger, name, "wrong").status_code == 401:
            guesses += 1
        return guesses

    assert guess_until_refused() == 5
    assert sign_in(browser_of(gateway, new_address()), name).status_code == 204
    assert [guess_until_refused() for _ in range(4)] == [5, 5, 5, 0]
    assert sign_in(browser_of(gateway, new_address()), name).status_code == 429
    assert sign_in(own, name).status_code == 204
    gateway.clock.now += 60
    assert sign_in(browser_of(gateway, new_address()), name).status_code == 204


def test_one_address_cannot_try_a_password_on_every_name(gateway):
    http = browser_of(gateway, new_address())
    statuses = [sign_in(http, f"name-{n}").status_code for n in range(31)]
    assert statuses == [401] * 30 + [429]


def test_someone_who_has_not_signed_in_may_send_only_a_small_body(gateway):
    assert browser_of(gateway).post("/v1/sign-in", content=b" " * 100_000).status_code == 413


@pytest.mark.parametrize(
    ("forwarded", "address"),
    [
        ("198.51.100.7", "198.51.100.7"),
        ("203.0.113.1, 198.51.100.7, 10.9.8.7", "198.51.100.7"),
        ("[2001:db8::7]:4711", "2001:db8::7"),
        ("<b>no address", "127.0.0.1"),
    ],
)
def test_a_named_proxy_is_believed_about_its_own_client_only(gateway, forwarded, address):
    headers = {"X-Forwarded-For": forwarded, "X-Forwarded-Proto": "https"}
    redirect = gateway.http.post("/v1/patients/", headers=headers)
    assert redirect.headers["Location"] == "https://127.0.0.1/v1/patients"
    assert gateway.get("/v1/audit?order=newest")["items"][0]["address"] == address


def test_no_proxy_is_believed_unless_it_is_named(gateway_process):
    headers = {"X-Forwarded-For": "198.51.100.7", "X-Forwarded-Proto": "https"}
    redirect = gateway_process.http.post("/v1/patients/", headers=headers)
    assert redirect.headers["Location"].startswith("http://")
    assert gateway_process.get("/v1/audit?order=newest")["items"][0]["address"] == "127.0.0.1"
