import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.errors import InputError
from pipelines.gait.layout import FEET
from pipelines.recordings.collection import read_each
from pipelines.recordings.files import read_recording
from tests.pipelines.recordings.samples import STARTED, grids, tekscan, xsensor

pytestmark = pytest.mark.slow

GRIDS = {foot: grids(foot, strides=2) for foot in FEET}
TEKSCAN, XSENSOR = tekscan(GRIDS["left"]), xsensor(GRIDS)
EACH = pytest.mark.parametrize("text", [TEKSCAN, XSENSOR], ids=["Tekscan", "XSENSOR"])


@pytest.mark.parametrize("name", ["Walk.fsx", "Walk_{}.fsx"])
@pytest.mark.parametrize("foot", FEET)
def test_tekscan_numbers_either_foots_cells_from_the_medial_heel(read, foot, name):
    frames = GRIDS[foot].copy()
    hallux = np.flatnonzero(~np.isnan(frames[0, 1]))[-1 if foot == "left" else 0]
    frames[40, 1, hallux] = 999
    recording = read(tekscan(frames, name.format(foot[0].upper())), None)
    assert (list(recording.feet), recording.rate_hz) == ([foot], 50)
    assert recording.started == STARTED.replace(hour=22)
    assert recording.layout.size == np.count_nonzero(~np.isnan(frames[0]))
    sensor = recording.layout.sensors[recording.feet[foot][40].argmax()]
    assert (sensor.region, sensor.side, sensor.y > 0.9) == ("forefoot", "medial", True)
    assert recording.layout.sensors[0].region == "heel"
    np.testing.assert_allclose(recording.feet[foot].sum(1), np.nansum(frames, axis=(1, 2)))


def test_the_regions_of_a_trimmed_insole_follow_the_foot(read):
    frames = GRIDS["left"].copy()
    frames[:, :5] *= 0
    layouts = [read(text, None).layout for text in (TEKSCAN, tekscan(frames))]
    starts = [layout.sensors[layout.in_region("forefoot")[0]].y for layout in layouts]
    assert starts == pytest.approx([0.6, 0.6 * 15 / 20], abs=0.03)


@pytest.mark.parametrize(("unit", "becomes", "factor"), [("PSI", "kPa", 6.894757), ("RAW", "", 1)])
def test_tekscans_unit_is_converted_or_dropped(read, unit, becomes, factor):
    recording = read(tekscan(GRIDS["left"], unit=unit), None)
    assert recording.layout.unit == becomes
    assert recording.feet["left"].max() == pytest.approx(np.nanmax(GRIDS["left"]) * factor)


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_frame_that_is_all_zeros_or_all_outside_is_lost(read, value):
    frames = GRIDS["left"].copy()
    frames[40:42] = value
    recording = read(tekscan(frames), None)
    assert np.flatnonzero(recording.lost_on("left")).tolist() == [40, 41]
    assert recording.layout == read(TEKSCAN, None).layout


def test_a_grid_with_no_outline_or_name_asks_for_its_foot(read):
    with pytest.raises(InputError, match="Give --foot"):
        read(tekscan(np.nan_to_num(GRIDS["left"]), "Trial.fsx"), None)


@pytest.mark.parametrize(("right_at", "recordings"), [("10:21:14", 1), ("10:25:00", 2)])
def test_tekscans_files_pair_up_by_their_time_even_if_the_date_is_ambiguous(
    tmp_path, right_at, recordings
):
    for foot, at in zip(FEET, ["10:21:14", right_at], strict=True):
        text = tekscan(GRIDS[foot], f"Walk01{foot[0].upper()}.fsx")
        (tmp_path / foot).write_text(
            text.replace("Friday, 15 March 2024 10:21:14", f"3/4/2024 {at}")
        )
    found = list(read_each(sorted(tmp_path.iterdir()), read_recording))
    assert [len(one.result.feet) for one in found] == [2 // recordings] * recordings


def test_a_row_of_totals_costs_no_frame(read):
    recording = read(TEKSCAN.replace("@@\n\n", "\n\n").replace("@@", "Total,,9,9"), None)
    assert len(recording.time_s) == len(GRIDS["left"])
    assert "stands below the frames" in recording.notes[0]


def test_xsensor_is_read_in_kpa_and_its_groups_name_the_regions(read):
    recording = read(XSENSOR, None)
    assert (recording.rate_hz, recording.started, recording.layout.size) == (50, STARTED, 140)
    assert [len(recording.layout.in_region(name)) for name in ("heel", "midfoot")] == [28, 42]
    left = np.nan_to_num(GRIDS["left"])[:, ::-1, ::-1].reshape(-1, 140)
    np.testing.assert_allclose(recording.feet["left"], left * 101.325 / 760, atol=1e-4)
    assert [len(recording.stances(foot)) for foot in FEET] == [2, 2]


@EACH
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace(",", ";").replace(".", ",").replace(",fsx", ".fsx"),
        lambda text: text.replace(",", "\t").upper().encode("utf-16"),
        lambda text: text.replace("\n", ",,,\r\n,,,\r\n"),
    ],
    ids=["in German", "as Unicode text", "by a spreadsheet"],
)
def test_a_grid_reads_the_same_however_it_was_saved(read, text, save):
    clean, saved = read(text, None), read(save(text), None)
    assert (saved.layout, saved.rate_hz) == (clean.layout, clean.rate_hz)
    np.testing.assert_array_equal(saved.feet["left"], clean.feet["left"])


@EACH
@given(st.integers(4000, 9000))
def test_a_grid_that_is_cut_anywhere_keeps_its_whole_frames(read, text, cut):
    recording = read(text[:cut], None)
    assert len(recording.time_s) >= text[:cut].upper().count("\nFRAME") - 1


@EACH
@given(st.integers(0, 4000), st.text("\n,.B0129e-FRAME", max_size=6))
def test_a_damaged_grid_is_read_or_refused_in_one_line(read, text, at, damage):
    try:
        problem, feet = "", read(text[:at] + damage + text[at + 3 : 5000], None).feet
    except InputError as error:
        problem, feet = str(error), {}
    assert "\n" not in problem
    assert all(np.isfinite(readings).all() for readings in feet.values())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            TEKSCAN.replace("ROWS 20", "ROWS 21"),
            "line 14: this frame has 20 rows, but the grid has",
        ),
        (TEKSCAN.replace("ROWS 20", "ROWS 2000"), "over the limit of 1,024 sensors"),
        (TEKSCAN + TEKSCAN, "a frame after the movie's end"),
        (XSENSOR.replace("-RF", "-LF"), "not one LF and one RF"),
        (XSENSOR.replace("Time, 10:21:14.040000", "Time,"), "no readable Time"),
    ],
    ids=lambda value: value if len(value) < 80 else "",
)
def test_a_bad_grid_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, None)


def test_real_grids_agree_with_what_their_files_say_of_themselves(data):
    for foot in FEET:
        recording = read_recording(data / "tekscan" / f"Walk01{foot[0].upper()}.asf")
        assert (list(recording.feet), recording.layout.size) == ([foot], 955)
        assert (len(recording.time_s), len(recording.stances(foot))) == (205, 5)
    recording = read_recording(data / "xsensor" / "walk.csv")
    newtons = [readings[0].sum() * 0.086**2 * 10 for readings in recording.feet.values()]
    assert newtons == pytest.approx([411.67, 54.97], rel=0.01)  # The first frame's "Est. Load".
    assert recording.stances("left")[0].contact.stance_s == pytest.approx(0.545, abs=0.02)
