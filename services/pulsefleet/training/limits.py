"""Fitting a model's limits: the hit analysis of simulated disease against healthy subjects."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import get_args

import numpy as np

from pulsefleet.inference.local import LocalModel
from pulsefleet.inference.repository import Model
from pulsefleet.inference.rules import PUBLISHED, Bound, Limits, LimitsFile, Profile
from pulsefleet.inference.signature import ESTIMATES, Outputs, Tensor, inputs_of
from pulsefleet.recordings.pwdb import load_subjects
from pulsefleet.runtime.errors import UserError
from pulsefleet.simulation.rideout import Floats
from pulsefleet.training import virtual_subjects as pwdb
from pulsefleet.training.datasets import RECORDING_S, Cohort
from pulsefleet.training.hits import Labelled, rank, tighten
from pulsefleet.training.population import DISEASES, HEALTHY
from pulsefleet.training.signal_path import beats_of, conversions, windows_of
from pulsefleet.transfer.curves import Site

PEOPLE = 300
MOST_FALSE = 0.05
"""The share of each healthy group that the limits may flag."""

_RULE = [Bound(name=name, side="<=", limit=0) for name in ("RL2", "RA1")]


def fit_limits(model: Model, data: Path | None, seed: int, people: int = PEOPLE) -> LimitsFile:
    """Write the model's limits.json. Profiles other than `fitted` that it holds are kept."""
    methods = {}
    for method, cohort in _cohorts(LocalModel(model), data, seed, people).items():
        if not 0 < cohort.is_patient.sum() < len(cohort.group):
            raise UserError(f"{model} assesses no patients or no controls behind {method}")
        rl2, ra1 = tighten(_RULE, cohort, MOST_FALSE)
        _, pairs = rank(cohort, most_false=MOST_FALSE)
        pair = (pairs[0].bounds[0], pairs[0].bounds[1])
        methods[method] = Limits(RL2=rl2.limit, RA1=ra1.limit, pair=pair)
    healthy = "Rideout's model and the Pulse Wave Database" if data else "Rideout's model"
    origin = (
        f"Hit analysis of simulated disease ({', '.join(DISEASES)}) against healthy subjects of"
        f" {healthy}. No real patient took part."
    )
    profiles = {"published": PUBLISHED}
    with suppress(UserError):  # There are none yet, or they describe other weights.
        profiles |= model.limits().profiles
    profiles["fitted"] = Profile(origin=origin, methods=methods)
    limits = LimitsFile(model_sha256=model.sha256(), profiles=profiles)
    model.limits_path.write_text(limits.model_dump_json(indent=2, exclude_none=True) + "\n")
    return limits


def _cohorts(model: LocalModel, data: Path | None, seed: int, people: int) -> dict[str, Labelled]:
    """For each conversion, the estimates for everyone who is assessed, at every site."""
    found: dict[str, list[tuple[str, Tensor]]] = defaultdict(list)

    def add(name: str, signals: Sequence[Floats], site: Site) -> None:
        beats = beats_of(signals)
        for settings in conversions(site):
            windows = windows_of(beats, settings).windows
            firsts = windows[np.unique(windows["device"], return_index=True)[1]]
            outputs = Outputs(**model.run(inputs_of(firsts, settings.method)))
            found[settings.method].append((name, outputs.estimate[outputs.assessed]))

    subjects = load_subjects(data) if data else []
    healthy = [s for s in subjects if s.age_y in pwdb.FITTING_AGES_Y and pwdb.is_normotensive(s)]
    for route in pwdb.ROUTES if healthy else ():
        chosen = pwdb.sample(healthy, 2 * people, seed)
        add(route.name, [pwdb.signal_of(s, route, RECORDING_S, seed) for s in chosen], route.site)
    for number, (name, group) in enumerate({"healthy": HEALTHY, **DISEASES}.items()):
        cohort = Cohort(group, people, (seed, number))
        for site in get_args(Site):
            add(name, cohort.signals(noise_mmhg=pwdb.NOISE_MMHG, own_arms=True, site=site), site)

    cohorts = {}
    for method, groups in found.items():
        estimates = np.concatenate([rows for _, rows in groups]).astype(np.float64)
        names = np.array([name for name, rows in groups for _ in rows])
        cohorts[method] = Labelled(dict(zip(ESTIMATES, estimates.T, strict=True)), names, DISEASES)
    return cohorts
