"""The two shipped models, from simulation to a version in a model repository."""

from pathlib import Path

from pulsefleet.inference.repository import Model, list_models
from pulsefleet.runtime.errors import UserError
from pulsefleet.training.datasets import Cohort, Dataset, broad_beats, thesis_beats
from pulsefleet.training.population import WHOLE_RANGE
from pulsefleet.transfer.settings import TransferSettings

PEOPLE = {"broad": 16_000, "thesis": 3_840}
_CALIBRATION_PEOPLE = 1200  # About one in eight is near enough to the thesis' range to be assessed.
_CALIBRATION_SEED = 100


def generate(recipe: str, seed: int, people: int | None = None) -> Dataset:
    return (broad_beats if recipe == "broad" else thesis_beats)(people or PEOPLE[recipe], seed)


def train(
    recipe: str, data: Dataset, seed: int, epochs: int | None = None
) -> tuple[bytes, list[float]]:
    """The ONNX graph, and the loss of each epoch."""
    from pulsefleet.training import broad, thesis

    if data.method.any() != (recipe == "broad"):
        raise UserError(f"these beats were not made by `pulsefleet train data {recipe}`")
    if recipe == "broad":
        return broad.train_broad(data, seed, epochs or broad.EPOCHS)
    fit = thesis.fit_network(data, thesis.Architecture(), seed, epochs or thesis.EPOCHS)
    cohort = Cohort(WHOLE_RANGE, min(_CALIBRATION_PEOPLE, len(data)), (seed, _CALIBRATION_SEED))
    sensed = cohort.dataset(TransferSettings(), noise_mmhg=1, own_arms=True)
    return thesis.finish(fit, sensed), fit.losses


def next_version(repository: Path, name: str) -> Model:
    """A version that does not exist yet. Stored assessments name versions, so none is replaced."""
    taken = [model.version for model in list_models(repository) if model.name == name]
    return Model(repository, name, max(taken, default=0) + 1)
