import ctypes
import json

import pytest

from api.cli.main import run
from pipelines.rates.network import allocation

TWO = """{"capacity": 1, "feedback": 0, "sink": "S",
 "nodes": [{"id": "N1", "next": "S", "hears": ["S", "N2"], "alpha": 0.4},
           {"id": "N2", "next": "N1", "hears": ["N1"], "alpha": 0.7}]}"""


@pytest.fixture
def rates(tmp_path, capfd, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def rates(text, *arguments, encoding="utf-8", status=0):
        (tmp_path / "net.json").write_text(text, encoding=encoding)
        assert run(["rates", str(tmp_path / "net.json"), *arguments]) == status
        return capfd.readouterr()

    return rates


def star(size):
    nodes = [{"id": f"N{n}", "next": "S", "alpha": n} for n in range(size)]
    return json.dumps({"capacity": 1, "sink": "S", "nodes": nodes})


def curve(points):
    return TWO.replace('"alpha": 0.7', f'"curve": {points}')


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_json_holds_the_rates_psi_and_the_error_probability(rates, encoding):
    assert json.loads(rates(TWO, "--objective", "throughput", "--json", encoding=encoding).out) == {
        "rates": {"N1": 1, "N2": 0},
        "psi": pytest.approx(0.4),
        "error_probability": pytest.approx(0.4207, abs=1e-4),  # Q(0.2), from a table.
    }


def test_the_table_shows_which_constraint_binds_and_keeps_names_as_text(rates):
    rows = [line.split() for line in rates(TWO.replace("N1", "[red]:cat:")).out.splitlines()]
    assert ["N2", "[red]:cat:", "0.5", "0.495", "[red]:cat:"] in rows
    assert ["S", "0.5", "0", "50.0%", "-"] in rows
    assert ["[red]:cat:", "1", "0", "100.0%", "binds"] in rows


def test_an_unknown_field_is_named_and_changes_nothing(rates):
    printed = rates(TWO.replace('"alpha"', '"room": "hall", "alpha"'), "--json")
    assert printed.out == rates(TWO, "--json").out
    assert printed.err.endswith("ignored the unknown field 'room'.\n")


def test_what_the_solver_prints_stays_out_of_the_json(rates, monkeypatch):
    library, allocate = ctypes.CDLL(None), allocation.allocate

    def talkative(*arguments):
        library.puts(b"HighsMipSolverData")
        return allocate(*arguments)

    monkeypatch.setattr(allocation, "allocate", talkative)
    assert json.loads(rates(TWO, "--json").out)["rates"] == {"N1": 0, "N2": 0.5}


def test_the_largest_network_is_planned(rates):
    assert json.loads(rates(star(1000), "--json").out)["rates"]["N999"] == 1


MISTAKES = {
    "Routing loop: N1 -> N2 -> N1.": TWO.replace('"next": "S"', '"next": "N2"'),
    "Routing loop: N2 -> N2.": TWO.replace('"next": "N1"', '"next": "N2"'),
    "'N2' sends to the unknown node 'N9'": TWO.replace('"next": "N1"', '"next": "N9"'),
    "'N2' hears the unknown node 'n1'": TWO.replace('["N1"]', '["n1"]'),
    "two nodes are called 'N1'": TWO.replace('"id": "N2"', '"id": "N1"'),
    "'S' is the sink": TWO.replace('"id": "N2"', '"id": "S"'),
    r"printable characters, not 'N\x1b'": TWO.replace("N2", r"N\u001b"),
    "printable characters, not ' '": TWO.replace('"sink": "S"', '"sink": " "'),
    "alpha of node 'N2' must be from 0 to 1e+12, not -0.7": TWO.replace("0.7", "-0.7"),
    "alpha of node 'N2' must be from 0 to 1e+12, not nan": TWO.replace("0.7", "NaN"),
    "alpha of node 'N2' must be from 0 to 1e+12, not inf": TWO.replace("0.7", "9" * 5000),
    "nodes[1].alpha: Expected `float | null`, got `str`": TWO.replace("0.7", '"0,7"'),
    "nodes[1].alpha: Expected `float | null`, got `bool`": TWO.replace("0.7", "true"),
    "'N2' needs alpha or a curve": TWO.replace("0.7", "null"),
    "'N2' has both": TWO.replace("0.7", '0.7, "curve": [[1, 1]]'),
    "capacity must be from 1e-09 to 1e+12, not 0": TWO.replace('"capacity": 1', '"capacity": 0'),
    "feedback must be from 0": TWO.replace('"feedback": 0', '"feedback": -1'),
    "Nothing fits: feedback alone takes 1.2": TWO.replace('"feedback": 0', '"feedback": 0.6'),
    "missing required field `capacity`": TWO.replace('"capacity": 1,', ""),
    "'feedbak'. Did you mean 'feedback'?": TWO.replace("feedback", "feedbak"),
    "'Hears' in 'N1'. Did you mean 'hears'?": TWO.replace("hears", "Hears"),
    "'alpha' is given twice in 'N2'": TWO.replace("0.7", '0.7, "alpha": 1'),
    "curve of node 'N2' must rise, but 0.1 follows 0.2": curve([[0.2, 1], [0.1, 2]]),
    "At rate 0 nothing is sent": curve([[0, 1]]),
    "A psi in the curve of node 'N2' must be": curve([[1, -1]]),
    "0.5 and 0.5000001 in the curve of node 'N2' are too close": curve([[0.5, 0], [0.5000001, 1]]),
    "1 to 100 points in the curve of node 'N2'": curve([[n, n] for n in range(101)]),
    "nodes[1].curve[0]: Expected `array`": curve([1, 2]),
    "1 to 1,000 nodes, not 0": star(0),
    "1 to 1,000 nodes, not 1,001": star(1001),
    "larger than the limit of 4,194,304 bytes": TWO + " " * (4 << 20),
    "line 3, column 70: not JSON. It ends too soon": TWO[:-1],
    "line 1, column 1: not JSON. Remove the comment": "// Ward 3\n" + TWO,
    "comma before": TWO.replace("0.7", "0.7,"),
    "Expecting value at '```json": "```json\n" + TWO,
    "nested too deeply": "[" * 100_000,
    "Expected `object`, got `array`": "[]",
    "the file is empty": "",
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_gets_one_line_that_names_it(rates, message):
    printed = rates(MISTAKES[message], status=2)
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert "net.json" in printed.err
    assert message in printed.err
