"""Rideout's closed-loop model of the circulation (PF-1; Rideout 1991), for many patients at once.

Fourteen compartments form a ring. Each holds a stressed volume q at the pressure q / C, and drains
into the next through a resistance, some also through an inertance and a valve. The values, in CGS
units, are those of Sooriamoorthy (2021).
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pulsefleet.runtime.jit import kernel

Floats = NDArray[np.float64]

CIRCUIT = {
    **{"RP1": 10.0, "RP2": 40.0, "RP3": 80.0, "RL1": 30.0, "RL2": 10.0, "RLA": 5.0, "RLV": 5.0},
    **{"RA1": 10.0, "RA2": 160.0, "RA3": 1e3, "RV1": 90.0, "RV2": 10.0, "RRA": 5.0, "RRV": 5.0},
    **{"RPW1": 10.0, "RPW2": 10.0},
    **dict.fromkeys(("LP1", "LL2", "LLA", "LLV", "LA1", "LV2", "LRA", "LRV"), 1.0),
    **{"CP1": 1e-4, "CP2": 3e-4, "CP3": 2.7e-3, "CL1": 1e-3, "CL2": 1e-3, "CLA": 0.01176},
    **{"CA1": 1.8e-4, "CA2": 2.3e-4, "CA3": 1.82e-3, "CV1": 0.021, "CV2": 0.045, "CRA": 0.045},
}
"""The 36 resistances, inertances and compliances."""

DEFAULTS = CIRCUIT | {"rate_bpm": 75.0, "contractility": 1.0, "volume": 1.0}
"""`contractility` scales both ventricles' systolic stiffness, `volume` the stressed volume."""

# Compartments in ring order: P1 P2 P3 L1 L2 LA LV A1 A2 A3 V1 V2 RA RV.
_RING = 14
_P1, _LV, _A1, _RV = 0, 6, 7, 13
_START_MMHG = np.array([7.2, 7, 6.6, 4.45, 3.62, 3.45, 4, 64.3, 64, 63, 13.5, 7.2, 6.64, 7.4])
_COMPLIANT = np.array([0, 1, 2, 3, 4, 5, 7, 8, 9, 10, 11, 12])
_RESISTIVE = np.array([1, 2, 3, 8, 9, 10])
_INERTIAL = np.array([0, 4, 5, 6, 7, 11, 12, 13])
_START_FLOW = np.array([0, 33, 0, 0, 4.6, 95, 0, 6])
_VALVES = np.array([5, 6, 12, 13])
# Where each group starts in a row of values, which is in the order of DEFAULTS.
_RPW1, _RPW2, _L, _C, _RATE, _CONTRACTILITY, _VOLUME = 14, 15, 16, 24, 36, 37, 38

_DYN_PER_MMHG = 1332.0
_LEFT_DIASTOLIC, _LEFT_SYSTOLIC, _RIGHT_DIASTOLIC, _RIGHT_SYSTOLIC = 45.0, 2500.0, 72.0, 350.0
_MAX_STEP_S = 0.001  # RK4 is stable at this step with any one value scaled by 0.25 to 1.75.
_SETTLED_MMHG = 0.01  # A beat this close to the one before it is the steady state.
_MAX_SETTLING_BEATS = 400


def aortic_beats(*, samples: int = 256, beat: int | None = None, **values: ArrayLike) -> Floats:
    """Aortic pressure in mmHg: a row of `samples` per patient, over one period from the foot.

    Each of `values` names a key of DEFAULTS and is a number or has one value per patient. A row
    lasts 60 / rate_bpm seconds and leaves out the next foot. It is the steady-state beat, or beat
    number `beat` from the model's start values (Sooriamoorthy 2021 uses the second).
    """
    if unknown := values.keys() - DEFAULTS.keys():
        raise ValueError(f"Rideout's model has no parameter {', '.join(sorted(unknown))}")
    if samples < 1 or (beat is not None and beat < 1):
        raise ValueError("samples and beat count from 1")
    columns = [np.asarray(values.get(name, usual), float) for name, usual in DEFAULTS.items()]
    for name, column in zip(DEFAULTS, columns, strict=True):
        if column.ndim > 1 or not (np.isfinite(column) & (column > 0)).all():
            raise ValueError(f"{name} must be a positive number, or one for each patient")
    table = np.column_stack(np.broadcast_arrays(*columns))
    beats = _solve(table, samples, beat or 0)
    if not (np.abs(beats) < 1e4).all():
        raise ValueError("Rideout's model is unstable this far from its default values")
    return beats


@kernel
def _solve(table: Floats, samples: int, beat: int) -> Floats:
    beats = np.empty((len(table), samples))
    for row in range(len(table)):
        values = table[row]
        steps = int(np.ceil(60 / values[_RATE] / _MAX_STEP_S))
        elastance = np.empty(_RING)
        elastance[_COMPLIANT] = 1 / values[_C:_RATE]
        elastance[_LV], elastance[_RV] = _LEFT_DIASTOLIC, _RIGHT_DIASTOLIC
        state = np.zeros(2 * _RING)
        state[:_RING] = _START_MMHG * _DYN_PER_MMHG / elastance
        state[_RING + _INERTIAL] = _START_FLOW
        state *= values[_VOLUME]
        activation = _activation(60 / values[_RATE], 2 * steps)

        trace = np.zeros(2 * steps)
        first, second = trace[:steps], trace[steps:]
        for number in range(beat or _MAX_SETTLING_BEATS):
            first[:] = second
            _run_beat(values, elastance, activation, state, second)
            if not beat and number and not np.abs(second - first).max() > _SETTLED_MMHG:
                break
        first[:] = second
        _run_beat(values, elastance, activation, state, second)

        foot = np.argmin(first[: np.argmax(first) + 1])
        at = foot + np.arange(samples) * steps / samples
        beats[row] = np.interp(at, np.arange(2.0 * steps), trace)
    return beats


@kernel
def _activation(period_s: float, steps: int) -> Floats:
    """The ventricles' activation. Systole shortens with the root of the period (Bazett 1920)."""
    systole_s = 0.3 * np.sqrt(period_s / 0.8)
    angle = np.minimum(np.arange(steps + 1) * period_s / steps / systole_s, 1.0) * np.pi
    shape: Floats = np.clip(0.9 * np.sin(angle) - 0.25 * np.sin(2 * angle), 0.0, 1.0)
    return shape


@kernel
def _run_beat(
    values: Floats, elastance: Floats, activation: Floats, state: Floats, aortic_mmhg: Floats
) -> None:
    """Advance `state` (volumes, then outflows) through one beat by classical Runge-Kutta."""
    step_s = 60 / values[_RATE] / len(aortic_mmhg)
    left = _LEFT_SYSTOLIC * values[_CONTRACTILITY] - _LEFT_DIASTOLIC
    right = _RIGHT_SYSTOLIC * values[_CONTRACTILITY] - _RIGHT_DIASTOLIC
    conductance, inverse_inertance = 1 / values[:_RING], 1 / values[_L:_C]
    pressure, flow = np.empty(_RING), np.empty(_RING)
    trial, slope, total = state.copy(), np.zeros(2 * _RING), np.zeros(2 * _RING)
    for step in range(len(aortic_mmhg)):
        for stage in range(4):
            active = activation[2 * step + (stage + 1) // 2]
            elastance[_LV] = _LEFT_DIASTOLIC + left * active
            elastance[_RV] = _RIGHT_DIASTOLIC + right * active
            for i in range(_RING):
                pressure[i], flow[i] = trial[i] * elastance[i], trial[_RING + i]
            for k in range(len(_VALVES)):
                flow[_VALVES[k]] = max(flow[_VALVES[k]], 0.0)
            pressure[_P1] += values[_RPW1] * (flow[_RV] - flow[_P1])
            pressure[_A1] += values[_RPW2] * (flow[_LV] - flow[_A1])
            for k in range(len(_RESISTIVE)):
                i = _RESISTIVE[k]
                flow[i] = (pressure[i] - pressure[i + 1]) * conductance[i]
            for k in range(len(_INERTIAL)):
                i = _INERTIAL[k]
                drop = pressure[i] - pressure[(i + 1) % _RING] - values[i] * flow[i]
                slope[_RING + i] = drop * inverse_inertance[k]
            for i in range(_RING):
                slope[i] = flow[i - 1] - flow[i]

            if stage == 0:
                aortic_mmhg[step] = pressure[_A1] / _DYN_PER_MMHG
            weight = step_s / 3 if 0 < stage < 3 else step_s / 6
            reach = step_s if stage == 2 else step_s / 2
            for i in range(2 * _RING):
                total[i] += weight * slope[i]
                trial[i] = state[i] + reach * slope[i]
        for i in range(2 * _RING):
            state[i] += total[i]
            trial[i], total[i] = state[i], 0.0
        for k in range(len(_VALVES)):
            i = _RING + _VALVES[k]
            trial[i] = state[i] = max(state[i], 0.0)
