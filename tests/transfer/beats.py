"""Beats whose right answers are known, and batches of them."""

import numpy as np

from pulsefleet.messages.batches import BEAT, BeatBatch
from pulsefleet.messages.codes import Signal
from pulsefleet.messages.columns import blank

START_S = 1_000_000.0


def pulse(period_s=0.8, points=128, early=40.0, late=18.0):
    """Two systolic waves and a dicrotic one above 75 mmHg, with timing that ignores the period."""
    time_s = np.arange(points) * period_s / points

    def bump(at_s, width_s):
        return sum(np.exp(-(((time_s - at_s + k * period_s) / width_s) ** 2)) for k in (-1, 0, 1))

    return 75 + early * bump(0.11, 0.06) + late * bump(0.23, 0.07) + 8 * bump(0.42, 0.1)


def rows(periods_s, start_s=START_S, signal=Signal.PRESSURE, **columns):
    """Consecutive usable beats of one band."""
    beats = blank(BEAT, len(periods_s))
    beats["period_s"], beats["onset_s"] = periods_s, start_s + np.cumsum([0, *periods_s[:-1]])
    beats["signal"], beats["usable"], beats["quality"] = signal, True, 0.9
    beats["wave"] = columns.pop("wave", [pulse(period_s) for period_s in periods_s])
    if signal == Signal.PRESSURE:
        wave = beats["wave"]
        beats["sbp"], beats["dbp"], beats["map"] = wave.max(1), wave.min(1), wave.mean(1)
    for name, value in columns.items():
        beats[name] = value
    return beats


def batch(*parts, devices=("a",)):
    """Sent as the last beat ends."""
    beats = np.concatenate(parts).astype(BEAT)
    return BeatBatch(float(np.nanmax(beats["onset_s"])) + 1, list(devices), beats)


def run(stage, *messages):
    """Everything that the stage answers, up to and with its flush."""
    return [out for message in messages for out in stage.process(message)] + stage.flush()


def table(batches, name):
    return np.concatenate([getattr(out, name) for out in batches])
