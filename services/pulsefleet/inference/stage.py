"""The inference stage: a window's aortic beat in, an assessment per model out."""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np

from pulsefleet.inference.local import LocalModel
from pulsefleet.inference.repository import Model, find_model
from pulsefleet.inference.rules import Limits, all_hold
from pulsefleet.inference.settings import InferenceSettings
from pulsefleet.inference.signature import ESTIMATES, METHODS, Outputs, Tensors, inputs_of
from pulsefleet.inference.trend import Trends
from pulsefleet.inference.votes import PPG, PPG_MODEL, Votes, ppg_inputs
from pulsefleet.messages.batches import ASSESSMENT, SCREENING, AorticBatch, AssessmentBatch
from pulsefleet.messages.columns import Rows, blank
from pulsefleet.messages.topics import Message
from pulsefleet.runtime import snapshots
from pulsefleet.runtime.errors import UserError

SNAPSHOT_VERSION = 1
_COPIED = ("device", "wearer", "backlog", "start_s", "duration_s")
_SPREADS = [f"{name}_spread" for name in ESTIMATES]


# A process reads the repository once, so that all its partitions run the same files.
_load = cache(LocalModel)
_load_ppg = cache(partial(LocalModel, signature=PPG))


@cache
def _choose(
    names: tuple[str, ...], profile: str, repository: Path | None
) -> dict[Model, dict[str, Limits]]:
    models = [find_model(name, repository) for name in names]
    if len(set(models)) < len(models):
        raise UserError(
            f"inference.model and shadow_models repeat a model: {', '.join(map(str, models))}."
            " Pin each as NAME/VERSION"
        )
    return {model: model.profile(profile).methods for model in models}


class Assessor:
    """Turns the outputs of models into assessments, wherever the models ran."""

    def __init__(self, settings: InferenceSettings) -> None:
        names = (settings.model, *settings.shadow_models)
        self._limits = _choose(names, settings.limits, settings.repository)
        self.model, *self.shadows = self._limits
        self.trends = Trends(settings.shift_percent, settings.shift_hours)
        self._profile, self._repository = settings.limits, settings.repository
        self._votes = Votes()

    @cached_property
    def ppg_model(self) -> Model:
        return find_model(PPG_MODEL, self._repository)

    def snapshot(self) -> bytes:
        trends = np.frombuffer(self.trends.snapshot(), np.uint8)
        return snapshots.dump(SNAPSHOT_VERSION, self._votes.ballots, {"trends": trends})

    def restore(self, snapshot: bytes) -> None:
        self._votes.ballots, arrays = snapshots.load(SNAPSHOT_VERSION, snapshot)
        self.trends.restore(arrays["trends"].tobytes())

    def assess(
        self, batch: AorticBatch, outputs: Mapping[Model, Tensors], ppg: Tensors | None = None
    ) -> AssessmentBatch:
        """A row for each of the batch's windows and each model in `outputs`."""
        self.trends.forget_idle(batch.clock_s)
        self._votes.forget_idle(batch.clock_s)
        if not (outputs or ppg):
            return AssessmentBatch(batch.clock_s)
        screenings = blank(SCREENING)
        if ppg:
            screenings = self._votes.count_beats(batch, str(self.ppg_model), ppg)
        count = len(batch.windows)
        table = blank(ASSESSMENT, count * len(outputs))
        for index, (model, output) in enumerate(outputs.items()):
            rows = table[index :: len(outputs)]
            self._fill(rows, batch, model, Outputs(**output))
            if model == self.model:
                source = f"{model} {batch.method} {batch.site}"
                self.trends.follow(rows, batch.devices, source, batch.clock_s)
                self._votes.count_windows(batch, rows)
        return AssessmentBatch(batch.clock_s, batch.devices, table, screenings)

    def _fill(self, rows: Rows, batch: AorticBatch, model: Model, output: Outputs) -> None:
        for name in _COPIED:
            rows[name] = batch.windows[name]
        assessed = output.assessed & (batch.method in METHODS)
        rows["model"], rows["shadow"] = str(model), model != self.model
        rows["assessed"], rows["novelty"] = assessed, output.novelty[:, 0]
        for names, values in ((ESTIMATES, output.estimate), (_SPREADS, output.spread)):
            for name, column in zip(names, np.where(assessed, values.T, np.nan), strict=True):
                rows[name] = column
        if limits := self._limits[model].get(batch.method):
            rows["limits"] = f"{self._profile}/{batch.method}"
            rows["RL2_limit"], rows["RA1_limit"] = limits.RL2, limits.RA1
            rows["at_risk"] = limits.at_risk(rows)
            if limits.pair:
                rows["pair"] = ",".join(bound.name + bound.side for bound in limits.pair)
                rows["pair_at_risk"] = all_hold(limits.pair, rows)


class InferenceStage:
    """Runs the models in this process."""

    def __init__(self, settings: InferenceSettings) -> None:
        self._assessor = Assessor(settings)
        self._models = {m: _load(m) for m in (self._assessor.model, *self._assessor.shadows)}

    def process(self, message: Message) -> Sequence[AssessmentBatch]:
        if not isinstance(message, AorticBatch):
            return []
        outputs = {}
        if len(message.windows):
            inputs = inputs_of(message.windows, message.method)
            outputs = {model: local.run(inputs) for model, local in self._models.items()}
        ppg = None
        if len(message.optical):
            ppg = _load_ppg(self._assessor.ppg_model).run(ppg_inputs(message))
        return [self._assessor.assess(message, outputs, ppg)]

    def snapshot(self) -> bytes:
        return self._assessor.snapshot()

    def restore(self, snapshot: bytes) -> None:
        self._assessor.restore(snapshot)


def check_limits(settings: InferenceSettings, method: str) -> None:
    """Refuse a conversion method for which `cvd_risk` could never be raised."""
    model = find_model(settings.model, settings.repository)
    methods = model.profile(settings.limits).methods
    if method not in methods:
        raise UserError(
            f"the {settings.limits} limits of {model} are for {', '.join(methods)}, not {method}:"
            " change inference.limits or transfer.method"
        )
