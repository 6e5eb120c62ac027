import numpy as np
import pytest

from pipelines.gait.insoles import MOTICON_16, STAPPONE_12
from pipelines.gait.layout import FEET
from pipelines.recordings.files import read_recording
from rigs import moticon as comparison
from tests.pipelines.recordings.samples import moticon, stappone, walk


def test_moticon_is_read_in_kpa_with_each_foots_own_holes(read):
    feet = walk(MOTICON_16)
    holed = {foot: readings.copy() for foot, readings in feet.items()}
    holed["left"][:70] = holed["right"][140:143] = np.nan
    recording = read(moticon(holed), None)
    assert (recording.format, recording.layout) == ("Moticon", MOTICON_16)
    assert recording.started.isoformat() == "2024-03-05T10:21:14.922000"
    np.testing.assert_array_equal(recording.feet["left"][70:], feet["left"][70:])
    assert [stance.flags for stance in recording.stances("left")] == [()] * 3
    assert [bool(stance.flags) for stance in recording.stances("right")] == [True, *[False] * 3]


@pytest.mark.parametrize("sides", [FEET, ["right"]])
def test_stappone_has_no_unit_and_loses_its_offsets_and_corrupt_rows(read, sides):
    feet = {foot: walk(STAPPONE_12, 6, 62.5)[foot] for foot in sides}
    recording = read(stappone(feet, corrupt=[2]), None)
    assert (recording.layout, recording.rate_hz) == (STAPPONE_12, 62.5)
    assert recording.started.isoformat() == "2024-03-15T10:21:14+00:00"
    assert list(recording.feet) == list(sides)
    for foot in sides:
        np.testing.assert_array_equal(recording.feet[foot], feet[foot])
        assert np.flatnonzero(recording.lost_on(foot)).tolist() == [2]


def test_every_step_of_moticons_own_is_found_and_no_other(data):
    paths = [data / "moticon" / f"{name}.txt" for name in ("normal", "slow")]
    for found in (comparison.agreement(path, foot) for path in paths for foot in FEET):
        assert (len(found.late_s), found.extra) == (found.vendor_steps, 0)
        assert (np.abs(found.late_s).mean(axis=0) < 0.03).all()
    normal, slow = map(comparison.channels, paths)
    centre = comparison.centre(slow, comparison.areas_cm2(normal))
    np.testing.assert_allclose(centre[:, 0], slow.centre[:, 0], atol=0.01)
    assert np.corrcoef(centre[:, 1], slow.centre[:, 1])[0, 1] > 0.99


def test_a_real_stappone_stance_rolls_from_heel_to_toe(data):
    recording = read_recording(data / "stappone" / "walk.csv")
    total = np.loadtxt(data / "stappone" / "walk.csv", delimiter=",", skiprows=1)[:, 11:23].sum(1)
    stances = recording.stances("left")
    assert abs(len(stances) - np.count_nonzero(np.diff(1 * (total > 4000)) == -1)) <= 1
    peaks_at = np.median([stance.field.argmax(axis=0) for stance in stances], axis=0)
    heel, forefoot = (peaks_at[STAPPONE_12.in_region(name)] for name in ("heel", "forefoot"))
    assert heel.max() < forefoot.min()
