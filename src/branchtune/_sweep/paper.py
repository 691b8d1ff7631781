"""The paper's own four experiments, and what it published for them."""

from pathlib import Path

from branchtune._models import Chvatal
from branchtune._sweep.config import SweepExperiment

PUBLISHED_CURVES = Path(__file__).with_name("published.csv")

DISTRIBUTIONS = [
    ("chvatal", 35, 2),
    ("chvatal", 35, 3),
    ("reverse_chvatal", 100, 10),
    ("reverse_chvatal", 100, 15),
]
PANELS = {
    "a": ["efficacy", "parallelism"],
    "b": ["efficacy", "directed_cutoff"],
    "c": ["directed_cutoff", "parallelism"],
}


def figure_number(experiment: object) -> int | None:
    """Which of the paper's figures an experiment repeats, if any."""
    if not (isinstance(experiment, SweepExperiment) and isinstance(experiment.instances, Chvatal)):
        return None
    family = experiment.instances
    distribution = (family.family, family.items, family.knapsacks)
    is_the_papers = (
        distribution in DISTRIBUTIONS
        and (family.mean, family.deviation) == (50, 2)
        and [sweep.mixes for sweep in experiment.sweeps] == [{"cuts": m} for m in PANELS.values()]
        and experiment.cuts.candidates == "extended_cover"
        and (experiment.cost, experiment.average) == ("nodes", "mean")
    )
    return DISTRIBUTIONS.index(distribution) + 1 if is_the_papers else None
