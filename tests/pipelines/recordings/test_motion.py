import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.activity.body import Cost
from pipelines.errors import InputError
from pipelines.recordings.motion import read_costs, read_motion, read_motion_bytes
from tests.pipelines.activity.wearer import BODY, perform, save, table

LABELS = ["sit"] * 3 + ["walk"] * 3


def read(rows):
    return read_motion_bytes("\n".join(map(",".join, rows)).encode(), "upload.csv")


@pytest.mark.parametrize(
    ("mark", "encoding", "change"),
    [
        (",", "utf-8", lambda row: row),
        (";", "cp1252", lambda row: [cell.replace(".", ",") for cell in row]),
        ("\t", "utf-16", lambda row: row[::-1]),
        (",", "utf-8-sig", lambda row: [f'"{cell}"' for cell in row]),
        (", ", "utf-8", lambda row: [cell.upper() if "_" in cell else cell for cell in row]),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, mark, encoding, change):
    stream = read_motion(save(tmp_path / "a.csv", map(change, table(LABELS)), mark, encoding))
    windows, labels = stream.labelled_windows(BODY)
    assert (stream.rate_hz, labels) == (25, LABELS)
    assert windows == pytest.approx(perform(LABELS), abs=6e-4)


@settings(max_examples=20)
@given(st.sets(st.integers(1, 48), max_size=4))
def test_lost_frames_shift_no_window(lost):
    rows = table(LABELS)
    stream = read(row for at, row in enumerate(rows, -1) if at not in lost)
    assert stream.windows(BODY).start_s.tolist() == [0, 2, 4, 6, 8, 10]


def test_no_window_spans_a_gap_and_only_training_windows_follow_the_labels():
    header, *rows = table(["sit"] * 4 + ["walk"] * 4)
    stream = read([header, *rows[10:270], *rows[300:]])
    assert stream.windows(BODY).start_s == pytest.approx([0.4, 2.4, 4.4, 6.4, 8.4, 12, 14])
    assert stream.labelled_windows(BODY)[1] == LABELS


def test_an_empty_cell_is_a_lost_frame_and_an_empty_label_gives_no_training_window():
    rows = table([*LABELS, "lie"])
    rows[5][2] = ""
    stream = read([cell.replace("lie", "") for cell in row] for row in rows)
    windows, labels = stream.labelled_windows(BODY)
    assert labels == LABELS
    assert np.array_equal(windows[0, 4], windows[0, 3])
    assert "line 6" in stream.notes[0]


def test_numbers_are_labels_too():
    names = {"sit": "1", "walk": "12.0"}
    stream = read([names.get(cell, cell) for cell in row] for row in table(LABELS))
    assert stream.activities == ("1", "12")


def test_a_label_is_the_same_in_any_letter_case():
    rows = table(LABELS)
    rows[70][1] = "SIT"
    assert read(rows).labelled_windows(BODY)[1] == LABELS


def test_rounded_times_give_the_true_rate():
    header, *rows = table(LABELS, rate_hz=30)
    stream = read([header, *([f"{float(row[0]):.2f}", *row[1:]] for row in rows)])
    assert stream.rate_hz == pytest.approx(30, abs=0.02)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda rows: [row[1:] for row in rows], "no column time_s"),
        (lambda rows: [[*row, row[2]] for row in rows], "hip_acc_x appears twice"),
        (lambda rows: [rows[0], *rows[:0:-1]], "does not rise"),
        (lambda rows: [rows[0], *([*row[:-1], ""] for row in rows[1:])], "ankle_acc_x"),
        (lambda rows: [*rows[:9], [*rows[9][:-1], "oops"], *rows[10:]], "line 10"),
        (lambda rows: rows[:1], "no table"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(change, said):
    with pytest.raises(InputError, match=f"upload.csv.*{said}"):
        read(change(table(LABELS)))


@pytest.mark.parametrize(
    "text",
    [
        '{"ecg": 1.5, "gyro": {"power_mw": 3, "wake_s": 0.05}}',
        "channel,power_mw,wake_s\necg,1.5,\ngyro,3,0.05\n",
        "Power (mW),note,wake_s,Sensor\n1.5,new,,ecg\n3,old,0.05,gyro",
        "ecg;1,5\r\ngyro;3;0,05",
    ],
)
def test_costs_are_json_or_a_table(tmp_path, text):
    (path := tmp_path / "costs").write_text(text)
    assert read_costs(path) == {"ecg": Cost(1.5), "gyro": Cost(3, 0.05)}


@pytest.mark.parametrize(
    "text", ['{"ecg": "much"}', "a,1\nb,much", "a,1\na,2", "name,power_mw,wake_ms\na,1,2", "name"]
)
def test_ambiguous_costs_are_refused(tmp_path, text):
    (path := tmp_path / "costs").write_text(text)
    with pytest.raises(InputError, match="costs"):
        read_costs(path)
