import json

import pytest

from tests.pipelines.activity.wearer import EXAMPLES, save, table

DAY = ["lie"] * 6 + ["walk"] * 6 + ["stir", "sit"]
TRAIN, TEST = table(EXAMPLES[::2], seed=0), table(DAY)


@pytest.fixture
def evaluate(cli, tmp_path):
    def evaluate(*options, train=TRAIN, test=TEST):
        files = save(tmp_path / "train.csv", train), save(tmp_path / "test.csv", test)
        return cli("activity", "evaluate", *files, "--window-s", 2, *options)

    return evaluate


def methods(result):
    assert result[0] == 0, result[2]
    return json.loads(result[1])["methods"]


def without(rows, column):
    return [row[:column] + row[column + 1 :] for row in rows]


def renamed(rows, old, new):
    return [[new if cell == old else cell for cell in row] for row in rows]


def test_four_methods_report_their_windows_samples_and_power(evaluate):
    found = methods(evaluate("--json"))
    assert list(found) == ["equal", "allocated", "plain_tree", "power_tree"]
    for method in found.values():
        answers = [(window["start_s"], window["activity"]) for window in method["windows"]]
        assert answers == [(2 * at, activity) for at, activity in enumerate(DAY)]
        assert method["accuracy"] == 1
    assert found["equal"]["samples"] == 14 * 50 * 4
    assert found["equal"]["power_mw"] == pytest.approx(22 + 2 * 0.371)
    assert found["allocated"]["samples"] <= 14 * 50 * 2
    assert found["power_tree"]["power_mw"] < found["plain_tree"]["power_mw"] / 10


def test_answers_depend_on_neither_labels_nor_later_windows(evaluate):
    whole = methods(evaluate("--json"))
    for name, part in methods(evaluate("--json", test=without(TEST[:420], 1))).items():
        assert part["windows"] == whole[name]["windows"][:8]
        assert part["accuracy"] is None


def test_unknown_is_the_right_answer_to_an_activity_that_was_not_in_training(evaluate):
    result = evaluate("--json", test=table(["handstand"] * 3))
    assert "has no handstand" in result[2]
    assert [(one["unknown"], one["accuracy"]) for one in methods(result).values()] == [(1, 1)] * 4


def test_another_channel_takes_its_cost_from_a_file(evaluate, tmp_path):
    (costs := tmp_path / "costs.csv").write_text("channel,power_mw\necg,5\n")
    train, test = (renamed(rows, "wrist_gyro_x", "ecg") for rows in (TRAIN, TEST))
    found = methods(evaluate("--json", "--costs", costs, train=train, test=test))
    assert found["equal"]["power_mw"] == pytest.approx(5 + 2 * 0.371)


def test_people_get_tables_and_a_picture_of_the_curve(evaluate, tmp_path):
    train, test = (renamed(rows, "walk", "[bold]walk") for rows in (TRAIN, TEST))
    status, out, _ = evaluate("--plot", tmp_path / "curve.svg", train=train, test=test)
    assert status == 0
    assert "[bold]walk" in out
    assert "by weight" in out
    assert "plain tree" in (tmp_path / "curve.svg").read_text()


def test_without_labels_people_get_minutes(evaluate):
    rows = [line.split() for line in evaluate(test=without(TEST, 1))[1].splitlines()]
    assert ["lie", *["0.2"] * 4] in rows


@pytest.mark.parametrize(
    ("options", "files", "said"),
    [
        ([], {"test": without(TEST, 4)}, "test.csv is missing the channel wrist_gyro_x"),
        ([], {"train": without(TRAIN, 3)}, "train.csv is missing the channel hip_acc_z"),
        ([], {"test": table(DAY, rate_hz=50)}, "test.csv is 50 Hz, but that of"),
        ([], {"train": TRAIN[:-160]}, "'walk' has 1"),
        ([], {"train": without(TRAIN, 1)}, "no labels"),
        ([], {"test": TEST[:30]}, "no 2 s without a gap"),
        ([], {"train": renamed(TRAIN, "ankle_acc_x", "ecg")}, "channel ecg"),
        (["--window-s", "nan"], {}, "above 0"),
        (["--window-s", "0.1"], {}, "2 frames"),
        (["--share", "2"], {}, "share"),
        (["--plot", "curve.doc"], {}, ".png"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(evaluate, options, files, said):
    status, out, errors = evaluate(*options, **files)
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert said in errors
