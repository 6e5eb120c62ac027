"""No rename in Python can change what is stored or sent."""

from typing import Literal

from msgspec import Struct, field, inspect

from tests.release.keys import declared, keys_of, missing, pinned


def test_every_pinned_key_is_still_declared():
    assert missing(pinned(), declared()) == [], "Keep the stored name with `field(name=...)`."


def test_every_declared_key_is_pinned():
    assert missing(declared(), pinned()) == [], "Run `python -m tests.release.keys`."


def test_a_renamed_field_or_value_is_found_unless_it_keeps_its_stored_name():
    class Before(Struct):
        mode: Literal["on", "off"] | None
        count: int = 0

    class Renamed(Struct):
        mode: Literal["on", "idle"] | None
        total: int = 0

    class Pinned(Struct):
        mode: Literal["on", "off"] | None
        total: int = field(default=0, name="count")

    before, renamed, kept = (
        dict(keys_of(inspect.type_info(list[kind]), "")) for kind in (Before, Renamed, Pinned)
    )
    assert missing(before, renamed) == ["/count", "/mode/=off"]
    assert missing(before, kept) == []
