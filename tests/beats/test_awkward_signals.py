"""Signals that break other tools give the right beats, or a named reason."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from pulsefleet.messages.codes import Reason, Signal
from pulsefleet.messages.framing import cut_frames
from tests.beats.pulses import Pulse, analysed, assert_found, beats_at, feed, joined, pulse

KINDS = pytest.mark.parametrize("kind", [Signal.PRESSURE, Signal.PPG_GREEN])


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


@pytest.mark.parametrize("kind", [Signal.PRESSURE, Signal.PPG_GREEN, Signal.BIOIMPEDANCE])
@pytest.mark.parametrize("rate_hz", [25, 31.25, 64, 99.9, 125, 181, 333.3, 1000])
@pytest.mark.parametrize("bpm", [25, 40, 72, 130, 180, 220])
def test_every_pulse_rate_is_found_at_every_sample_rate(bpm, rate_hz, kind):
    signal = pulse(bpm, 30, rate_hz, noise=0.2)
    beats = assert_found(analysed(signal, kind)[0], signal.peaks_s, within_s=0.035)
    assert np.median(beats["rate_bpm"][3:]) == pytest.approx(bpm, rel=0.01)


@pytest.mark.parametrize("bpm", [25, 30, 40, 50])
def test_a_slow_pulse_drawn_out_in_proportion_is_not_doubled(bpm):
    signal = pulse(bpm, 40, stretch=True, noise=0.1)
    assert_found(analysed(signal)[0], signal.peaks_s, within_s=0.06)


@KINDS
@pytest.mark.parametrize("bpm", [45, 60, 80, 110])
@pytest.mark.parametrize("dicrotic", [0.6, 0.85])
def test_a_large_dicrotic_wave_does_not_double_the_rate(bpm, dicrotic, kind):
    signal = pulse(bpm, dicrotic=dicrotic, noise=0.2)
    assert_found(analysed(signal, kind)[0], signal.peaks_s)


def test_a_dicrotic_wave_that_appears_suddenly_doubles_the_rate_only_briefly():
    signal, later = pulse(60, 40, dicrotic=0), pulse(60, 40, dicrotic=0.7)
    signal.samples[signal.span(15, 40)] = later.samples[signal.span(15, 40)]
    assert_found(analysed(signal)[0], signal.peaks_s, from_s=21)


@pytest.mark.parametrize(("before", "after"), [(70, 200), (80, 160), (180, 45), (90, 30)])
def test_a_sudden_change_of_rate_is_followed(before, after):
    starts_s = np.r_[np.arange(0, 15, 60 / before), np.arange(15.4, 40, 60 / after)]
    heights = np.where(60 / np.gradient(starts_s) > 140, 20, 40)
    signal = beats_at(starts_s, heights, 40, unit_s=0.45, dicrotic=0.2, noise=0.2)
    beats = assert_found(analysed(signal)[0], signal.peaks_s, from_s=17)
    assert beats["rate_bpm"][-1] == pytest.approx(after, rel=0.01)


def test_fibrillation_is_signal():
    intervals_s = np.random.default_rng(2).uniform(0.45, 1.2, 80)
    signal = beats_at(np.cumsum(intervals_s), 45 * intervals_s, 60, unit_s=0.6, noise=0.2)
    beats = assert_found(analysed(signal)[0], signal.peaks_s)
    np.testing.assert_allclose(beats["interval_s"][1:], np.diff(beats["peak_s"]), atol=0.02)


def test_weak_early_beats_are_signal_and_count_in_the_rate():
    starts_s = np.sort(np.r_[np.arange(0, 40, 1.6), np.arange(0.6, 40, 1.6)])
    signal = beats_at(starts_s, np.resize([45, 14], len(starts_s)), 40, unit_s=0.7, dicrotic=0.2)
    beats = assert_found(analysed(signal)[0], signal.peaks_s, from_s=4)
    assert beats["rate_bpm"][-1] == pytest.approx(75, rel=0.01)


@pytest.mark.parametrize(("low", "height"), [(30, 15), (45, 5), (60, 3)])
def test_shock_and_a_tiny_pulse_pressure_are_signal(low, height):
    signal = pulse(110, low=low, height=height, noise=0.05)
    beats = assert_found(analysed(signal)[0], signal.peaks_s)
    assert np.median(beats["sbp"]) == pytest.approx(low + height, abs=0.4)


def test_a_ripple_under_two_mmhg_is_flat():
    beats, seconds = analysed(pulse(height=1.2))
    assert set(beats["reason"]) == {Reason.FLAT}
    assert set(seconds["reason"][2:]) == {Reason.FLAT}


@pytest.mark.parametrize("scale", [1e-9, 1e-3, 1e9])
def test_the_scale_of_a_ppg_does_not_matter(scale):
    signal = pulse(noise=0.2)
    signal.samples *= scale
    assert_found(analysed(signal, Signal.PPG_GREEN)[0], signal.peaks_s)


@KINDS
@pytest.mark.parametrize("wrong", [np.nan, np.inf, -3e38])
def test_one_missing_sample_costs_no_beat(wrong, kind):
    signal = pulse()
    signal.samples[round(signal.peaks_s[10] * 250) - 15] = wrong
    assert_found(analysed(signal, kind)[0], signal.peaks_s)


@KINDS
def test_a_long_gap_is_named_and_no_interval_spans_it(kind):
    signal = pulse(60, 40)
    signal.samples[signal.span(10.6, 25)] = np.nan
    beats, seconds = analysed(signal, kind)
    assert_found(beats, signal.peaks_s, to_s=10)
    assert_found(beats, signal.peaks_s, from_s=26)
    assert beats[beats["onset_s"] < 25]["reason"][-1] == Reason.GAP
    assert set(seconds["reason"][10:25]) == {Reason.GAP}
    assert np.nanmax(beats["interval_s"]) == pytest.approx(1, abs=0.01)


@KINDS
@pytest.mark.parametrize(("level", "reason"), [(0, "FLAT"), (90, "FLAT"), (np.nan, "GAP")])
def test_a_flat_or_missing_line_has_no_beats(level, reason, kind):
    beats, seconds = analysed(Pulse(np.full(5000, level), 250, None), kind)
    assert len(beats) == 0
    assert seconds["reason"].tolist() == [Reason[reason]] * 20
    assert np.isnan(seconds["last_pulse_s"]).all()


@KINDS
@pytest.mark.parametrize("left", ["noise", "last bit"])
def test_what_is_left_when_the_pulse_stops_is_not_a_pulse(left, kind):
    signal = pulse(60, 60, noise=0.3)
    rest = 0.3 * noise(10_000) if left == "noise" else 0.5 * (noise(10_000) > 2)
    signal.samples[5000:] = 80 + rest
    signal.samples = np.round(signal.samples * 2) / 2
    beats, seconds = analysed(signal, kind)
    assert beats["peak_s"][-1] == pytest.approx(19.2, abs=0.03)
    assert seconds["last_pulse_s"][-1] == pytest.approx(19.2, abs=0.1)
    assert set(seconds["reason"][24:]) == {Reason.FLAT}


@KINDS
@pytest.mark.parametrize("rate_hz", [25, 125, 1000])
@pytest.mark.parametrize("colour", ["white", "brown", "low-passed", "arm movement"])
def test_pure_noise_has_no_rate(colour, rate_hz, kind):
    white = noise(120 * rate_hz)
    samples = {
        "white": white,
        "brown": np.cumsum(white),
        "low-passed": lfilter(*butter(1, 10, fs=rate_hz), white),
        "arm movement": lfilter(*butter(2, [0.5, 4], "band", fs=rate_hz), white),
    }[colour]
    beats, seconds = analysed(Pulse(100 + 15 * samples / samples.std(), rate_hz, None), kind)
    assert not beats["usable"].any()
    assert np.isnan(beats["rate_bpm"]).all()
    assert (seconds["reason"][4:] != Reason.OK).all()


@pytest.mark.parametrize("hz", [0.2, 6, 9, 50])
def test_a_wave_outside_the_range_of_hearts_has_no_rate(hz):
    samples = 100 + 20 * np.sin(2 * np.pi * hz * np.arange(15_000) / 250)
    assert np.isnan(analysed(Pulse(samples, 250, None))[0]["rate_bpm"]).all()


@KINDS
@pytest.mark.parametrize("seed", range(4))
def test_a_wild_start_is_rejected_and_soon_forgotten(seed, kind):
    signal = pulse(noise=0.2)
    signal.samples[:1000] += 3000 * lfilter(*butter(2, 8, fs=250), noise(1000, seed))
    beats = analysed(signal, kind)[0]
    assert not beats["usable"][beats["peak_s"] < 3.9].any()
    assert_found(beats, signal.peaks_s, from_s=8)


def test_movement_in_the_middle_is_named_and_gives_no_wrong_pressure():
    signal = pulse(60, 50)
    signal.samples[signal.span(20, 30)] += 200 * lfilter(
        *butter(2, [0.5, 4], "band", fs=250), noise(2500)
    )
    beats = analysed(signal)[0]
    assert Reason.MOTION in beats["reason"]
    np.testing.assert_allclose(beats["sbp"][beats["usable"]], 120, atol=10)
    assert_found(beats, signal.peaks_s, from_s=33)


@pytest.mark.parametrize("kind", [Signal.PPG_INFRARED, Signal.BIOIMPEDANCE])
@pytest.mark.parametrize("bpm", [30, 72, 150])
def test_an_upside_down_signal_gives_the_same_beats(bpm, kind):
    signal = pulse(bpm, noise=0.2)
    signal.samples = 50_000 - signal.samples
    assert_found(analysed(signal, kind)[0], signal.peaks_s)


@pytest.mark.parametrize("limit", [100, 110, 117])
def test_a_clipped_pulse_keeps_its_rate_but_is_not_usable(limit):
    signal = pulse(noise=0.1)
    signal.samples = np.minimum(signal.samples, limit)
    beats = analysed(signal)[0][:-1]
    assert set(beats["reason"]) == {Reason.CLIPPED}
    assert beats["rate_bpm"][-1] == pytest.approx(72, rel=0.01)


def test_touching_the_declared_rail_is_clipping():
    batch = cut_frames({"a": np.maximum(pulse(low=-1).samples, 0)}, 250)
    batch.frames["adc_min"], batch.frames["adc_max"] = 0, 255
    assert set(joined(feed([batch]))[0]["reason"]) == {Reason.CLIPPED}


def test_a_coarse_adc_is_not_clipping():
    signal = pulse(50, height=12)
    signal.samples = np.round(signal.samples)
    assert_found(analysed(signal)[0], signal.peaks_s)


def test_a_huge_offset_changes_nothing_in_a_ppg_and_is_implausible_as_pressure():
    signal = pulse(low=16e6, height=400)
    beats = assert_found(analysed(signal, Signal.PPG_GREEN)[0], signal.peaks_s)
    np.testing.assert_allclose(beats["amplitude"], 400, rtol=0.02)
    beats = analysed(signal)[0]
    assert set(beats["reason"]) == {Reason.IMPLAUSIBLE}
    assert beats["rate_bpm"][-1] == pytest.approx(72, rel=0.01)


@pytest.mark.parametrize(
    ("factor", "settling_s"), [(0.01, 6), (0.1, 0), (0.3, 0), (4, 0), (10, 0), (100, 0)]
)
def test_a_sudden_change_of_amplitude_is_followed(factor, settling_s):
    starts_s = np.arange(50) * 0.8
    signal = beats_at(starts_s, np.where(starts_s < 20, 40, 40 * factor), 40)
    beats = analysed(signal, Signal.PPG_GREEN)[0]
    assert_found(beats, signal.peaks_s, to_s=18.5)
    assert_found(beats, signal.peaks_s, from_s=20 + settling_s)


@KINDS
def test_breathing_and_drift_as_large_as_the_pulse_cost_no_beat(kind):
    signal = pulse(noise=0.2)
    time_s = np.arange(len(signal.samples)) / 250
    signal.samples += 20 * np.sin(2 * np.pi * 0.2 * time_s) + time_s
    assert_found(analysed(signal, kind)[0], signal.peaks_s)


@KINDS
def test_three_seconds_give_their_beats(kind):
    signal = pulse(72, 3)
    beats = analysed(signal, kind)[0]
    np.testing.assert_allclose(beats["peak_s"], signal.peaks_s, atol=0.02)
    assert beats["reason"].tolist() == [Reason.OK] * 3 + [Reason.GAP]


@KINDS
@pytest.mark.parametrize("count", [0, 1, 10])
def test_an_empty_recording_has_no_beats(count, kind):
    beats, seconds = analysed(Pulse(np.full(count, 80.0), 250, None), kind)
    assert len(beats) == len(seconds) == 0
