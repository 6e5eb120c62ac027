import codecs

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.store import ledger, ledger_file
from gateway.store.database import open_database, writing
from gateway.store.ledger import LedgerLine

LINES = [LedgerLine(name, 1.5, msgspec.Raw(b'{"kind":"begun"}')) for name in "abc"]
WHOLE = msgspec.json.Encoder().encode_lines(LINES)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(content):
        (folder / ledger_file.FILE_NAME).write_bytes(content)
        copy = ledger_file.read(folder)
        return "".join(copy.lines), copy.damaged

    folder = tmp_path_factory.mktemp("ledger")
    return read


def test_an_editors_line_ends_and_byte_order_mark_change_nothing(read):
    saved = codecs.BOM_UTF8 + WHOLE.replace(b"\n", b"\r\n\r\n")
    assert [read(WHOLE), read(saved), read(WHOLE.rstrip())] == [("abc", False)] * 3


def test_a_file_that_was_cut_short_is_damaged_and_keeps_its_whole_lines(read):
    assert read(WHOLE[:-9]) == ("ab", True)


@given(st.binary(max_size=40).filter(bytes.strip))
def test_any_other_line_is_damage_and_hides_no_entry(read, line):
    assert read(WHOLE + line + b"\n" + WHOLE) == ("abc", True)


def test_the_file_follows_the_database_but_is_never_cut_back_to_an_earlier_one(tmp_path):
    with open_database(tmp_path) as engine:

        def after(change, last):
            with writing(engine) as db:
                change(db)
            copied = ledger_file.update(tmp_path, engine, last)
            return copied, (tmp_path / ledger_file.FILE_NAME).read_bytes()

        copied, _ = after(lambda db: ledger.add_lines(db, LINES[:1]), None)
        copied, content = after(lambda db: ledger.add_lines(db, LINES[1:]), copied)
        assert content == WHOLE
        (tmp_path / ledger_file.FILE_NAME).write_bytes(WHOLE[:-9])  # As after a power cut.
        assert after(lambda db: None, copied) == (copied, WHOLE)
        assert after(lambda db: ledger.drop_after(db, 2), copied) == (None, WHOLE)
