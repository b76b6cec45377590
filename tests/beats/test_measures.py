import numpy as np
import pytest
from scipy.signal import lfilter

from pulsefleet.messages.batches import FrameBatch
from pulsefleet.messages.codes import Signal
from pulsefleet.messages.framing import cut_frames
from tests.beats.pulses import Pulse, analysed, assert_same, feed, joined, pulse, singly


@pytest.mark.parametrize("rate_hz", [100, 250, 1000])
def test_landmarks_and_pressures_are_those_of_the_unfiltered_signal(rate_hz):
    fine = pulse(60, 1, 10_000).samples
    beats = analysed(pulse(60, 20, rate_hz))[0][1:-1]
    np.testing.assert_allclose(beats["sbp"], fine.max(), atol=0.3)
    np.testing.assert_allclose(beats["dbp"], fine.min(), atol=0.7)
    np.testing.assert_allclose(beats["map"], fine.mean(), atol=0.1)
    np.testing.assert_allclose(beats["peak_s"] % 1, fine.argmax() / 1e4, atol=0.008)
    np.testing.assert_allclose(
        beats["notch_s"] % 1, 0.2 + fine[2000:5000].argmin() / 1e4, atol=0.008
    )
    np.testing.assert_allclose(beats["onset_s"] % 1, np.argmax(fine > 80.4) / 1e4, atol=0.015)
    np.testing.assert_allclose(beats["period_s"], 1, atol=0.002)
    phases = (beats["onset_s"][0] + np.arange(128) / 128) % 1
    np.testing.assert_allclose(beats["wave"][0], fine[(phases * 1e4).astype(int)], atol=0.4)


def test_a_beat_without_a_notch_reports_none():
    assert np.isnan(analysed(pulse(dicrotic=0, noise=0.3))[0]["notch_s"]).all()


def test_a_declared_low_pass_is_undone():
    decay = np.exp(-2 * np.pi * 10 / 10_000)
    fine = 80 + lfilter([1 - decay], [1, -decay], pulse(90, 20, 10_000).samples - 80)
    filtered = Pulse(fine[::40], 250, None)
    as_is, undone = (analysed(filtered, lowpass_hz=hz)[0][2:-1] for hz in (0, 10))
    assert (as_is["sbp"] < 118).all()
    np.testing.assert_allclose(undone["sbp"], 120, atol=1)


def test_a_negative_gain_turns_counts_the_right_way_up():
    signal = pulse()
    signal.samples = (200 - signal.samples) * 10
    beats = analysed(signal, gain_mmhg=-0.1, offset_mmhg=200)[0][:-1]
    assert beats["usable"].all()
    np.testing.assert_allclose(beats["sbp"], 120, atol=0.5)


@pytest.mark.parametrize("bpm", [25, 72, 220])
def test_a_beat_is_reported_within_a_second_and_a_half_of_its_end(bpm):
    frames = singly(cut_frames({"a": pulse(bpm, 20).samples}, 250, frame_samples=25))
    delays_s = [
        answer.clock_s - beat["onset_s"] - beat["period_s"]
        for answer in feed(frames, flush=False)
        for beat in answer.beats
    ]
    assert len(delays_s) >= bpm // 3 - 4
    assert max(delays_s) <= 1.5


def oximeter(ratio, frame_samples=250, rate_hz=250):
    swing = pulse(low=0, height=0.02, rate_hz=rate_hz).samples
    colours = {"red": 30_000 * (1 + ratio * swing), "infrared": 50_000 * (1 + swing)}
    batch = cut_frames(colours, rate_hz, signal=Signal.PPG_RED, frame_samples=frame_samples)
    frames = batch.frames
    frames["signal"][frames["device"] == 1], frames["device"] = Signal.PPG_INFRARED, 0
    frames = frames[np.argsort(frames["seq"], kind="stable")]
    return FrameBatch(batch.clock_s, ["a"], frames, batch.samples)


@pytest.mark.parametrize("rate_hz", [25, 250, 1000])
@pytest.mark.parametrize("ratio", [0.5, 1.2])
def test_red_and_infrared_give_their_ratio_of_ratios(ratio, rate_hz):
    beats = joined(feed([oximeter(ratio, rate_hz=rate_hz)]))[0][:-1]
    assert set(beats["signal"]) == {Signal.PPG_INFRARED}
    np.testing.assert_allclose(beats["ratio_of_ratios"], ratio, rtol=0.01)
    np.testing.assert_allclose(beats["perfusion_percent"], 2, rtol=0.15)
    np.testing.assert_allclose(beats["optical_agreement"], 1, atol=0.001)


def test_both_colours_survive_other_cuts_and_reordering():
    batch = oximeter(0.7, frame_samples=77)
    batch.frames[20:24] = batch.frames[[22, 23, 20, 21]]
    assert_same(joined(feed([batch]))[0], joined(feed([oximeter(0.7)]))[0])


def test_one_colour_or_a_saturated_one_gives_no_ratio():
    assert np.isnan(analysed(pulse(), Signal.PPG_INFRARED)[0]["ratio_of_ratios"]).all()
    batch = oximeter(0.5)
    batch.frames["adc_max"][::2] = 30_200
    assert np.isnan(joined(feed([batch]))[0]["ratio_of_ratios"]).all()
