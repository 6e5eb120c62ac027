import asyncio
import threading

import pytest

from gateway.services.accounts import passwords
from gateway.services.accounts.passwords import Passwords, check_password
from pipelines.errors import InputError


@pytest.mark.parametrize(
    "weak",
    [
        "fourteen chars",
        "x" * 257,
        "a" * 20,
        "passwordpassword",
        "123456789012345",
        "Head Nurse 2024!",
    ],
)
def test_a_short_or_obvious_password_is_refused(weak):
    with pytest.raises(InputError):
        check_password(weak, "head nurse")


@pytest.mark.parametrize(
    "good", ["lantern gravel otter", "7f3a9c01d2b84e65", "春の雨と古い灯台と七匹の猫が好き"]
)
def test_words_or_random_characters_in_any_script_are_accepted(good):
    check_password(good, "head nurse")


def test_passwords_are_hashed_one_at_a_time_off_the_event_loop_and_unknown_names_cost_as_much(
    monkeypatch,
):
    threads, real = [], passwords._argon2
    monkeypatch.setattr(
        passwords, "_argon2", lambda: threads.append(threading.get_ident()) or real()
    )

    async def main():
        hashed = await (service := Passwords()).hash(good := "lantern gravel otter", "someone")
        assert hashed.startswith("$argon2id$v=19$m=19456,t=2,p=1$")
        tries = [(hashed, good), (hashed, good.upper()), (None, good), ("damaged", good)]
        return await asyncio.gather(*(service.verify(*one) for one in tries))

    assert asyncio.run(main()) == [True, False, False, False]
    assert threads == [threads[0]] * 5
    assert threads[0] != threading.get_ident()
