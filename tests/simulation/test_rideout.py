import csv

import numpy as np
import pytest

from pulsefleet.simulation.rideout import CIRCUIT, aortic_beats


def test_second_peak_matches_the_thesis_sensitivity_table_within_2_5_mmhg(data_dir):
    with (data_dir / "thesis-tables" / "sensitivity.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["parameter"]: float(row["default"]) for row in rows} == CIRCUIT
    for row in rows:
        scaled = {row["parameter"]: float(row["default"]) * np.linspace(0.25, 1.75, 7)}
        peaks = aortic_beats(samples=800, beat=2, **scaled).max(axis=1)
        published = float(row["second_peak_min_mmhg"]), float(row["second_peak_max_mmhg"])
        assert (peaks.min(), peaks.max()) == pytest.approx(published, abs=2.5), row["parameter"]


def test_default_second_beat_starts_at_its_foot_and_peaks_where_the_thesis_does():
    (beat,) = aortic_beats(beat=2)
    assert beat.max() == pytest.approx(121.2, abs=1.5)
    assert beat[0] == beat[: beat.argmax()].min()
    assert beat.argmax() < len(beat) / 3


@pytest.mark.parametrize("rate_bpm", [35, 75, 180])
def test_steady_beat_is_the_one_that_a_long_run_ends_on(rate_bpm):
    steady = aortic_beats(rate_bpm=rate_bpm, RA3=1400)
    assert steady == pytest.approx(aortic_beats(rate_bpm=rate_bpm, RA3=1400, beat=300), abs=0.5)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("rate_bpm", [50, 75]),
        ("contractility", [0.5, 1]),
        ("volume", [0.7, 1]),
        ("RA3", [7e2, 1e3]),
    ],
)
def test_mean_pressure_rises_with(name, values):
    low, high = aortic_beats(**{name: values}).mean(axis=1)
    assert high > low + 2


def test_a_patient_does_not_depend_on_the_others_in_the_batch():
    together = aortic_beats(rate_bpm=[50, 110], CA1=[1e-4, 2e-4])
    assert (together[1] == aortic_beats(rate_bpm=110, CA1=2e-4)[0]).all()


@pytest.mark.parametrize(
    ("values", "cause"),
    [({"RX9": 1}, "RX9"), ({"RL2": [5, 0]}, "RL2 must be a positive"), ({"CA2": 1e-9}, "unstable")],
)
def test_impossible_values_are_refused_with_their_cause(values, cause):
    with pytest.raises(ValueError, match=cause):
        aortic_beats(**values)
