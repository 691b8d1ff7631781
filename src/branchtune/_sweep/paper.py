"""The paper's own four experiments and claims, and how a run's results read beside them."""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from branchtune._common.numbers import count, percent, times
from branchtune._models import Chvatal
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.on_cplex import SUFFIX, named_for_cplex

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
        and not experiment.value_columns
        and (experiment.cost, experiment.average) == ("nodes", "mean")
    )
    return DISTRIBUTIONS.index(distribution) + 1 if is_the_papers else None


PUBLISHED_COMMAND = "branchtune run --config solver=cplex samples=1000"

_DEPARTURES = {
    "parallelism_formula": "parallelism is the angle",
    "cutoff_formula": "directed cutoff is a product",
    "cut_ties": "the last of equal cuts wins",
}


def departures_in_words(departures: Collection[str]) -> str:
    """The given departures from the paper's written formulas, as part of a sentence."""
    return "; ".join(_DEPARTURES[key] for key in departures)


def departures_text(departures: Collection[str]) -> str:
    """One sentence on how an experiment departs from the paper's formulas."""
    return f"Unlike the paper's written formulas, {departures_in_words(departures)}."


def reading_text(departures: Collection[str]) -> str:
    """A caption's text on whether the runs follow the paper's written formulas, or how
    they depart."""
    if not departures:
        return "These runs follow the paper's formulas as written."
    return (
        f"{departures_text(departures)} That reading was fitted on Figure 3, so only the other "
        "figures test it. --config reading=text follows the formulas."
    )


def far_off_on_scip(agreements: Iterable[dict[str, Any]]) -> list[str]:
    """A line on what to expect of Figures 1 and 2, if either was run on SCIP."""
    if not any(each["figure"] < 3 and each["solver"].startswith("SCIP") for each in agreements):
        return []
    return [
        "On SCIP, expect other trees than the paper's in Figures 1 and 2, and a flat Figure 1. "
        f"This gives the published curves: {PUBLISHED_COMMAND}"
    ]


def agreement_text(agreement: dict[str, Any]) -> str:
    """A line on how well our curves agree with one published figure.

    An example is `Figure 3 on SCIP 10.0.2, 200 instances: r = 0.95 (0.94 to 0.96), factor 1.16`.
    """
    name = f"Figure {agreement['figure']} on {agreement['solver']}"
    if agreement["factor"] is None:
        return f"{name}: no instance was finished"
    instances = count(agreement["instances"], "instance")
    if agreement["left_out"]:
        instances += f" ({agreement['left_out']:,} more left out)"
    factor = f"factor {times(agreement['factor'])}"
    if agreement["factor_interval"]:
        low, high = map(times, agreement["factor_interval"])
        factor += f" ({low} to {high})"
    return f"{name}, {instances}: {_correlation_text(agreement)}, {factor}"


def _correlation_text(agreement: dict[str, Any]) -> str:
    """The correlation with the published curves and its interval as text, or why there is none."""
    if agreement["is_flat"]:
        return "flat"
    if agreement["correlation"] is not None:
        low, high = agreement["correlation_interval"]
        return f"r = {agreement['correlation']:z.2f} ({low:z.2f} to {high:z.2f})"
    if agreement["factor_interval"] and not agreement["correlation_interval"]:
        return "too few weights for r"
    return "too few instances for r"


def on_the_other_solver(experiment: SweepExperiment) -> str:
    """The name that the experiment's results have on the other solver."""
    if experiment.solver == "cplex":
        return experiment.name.removesuffix(SUFFIX)
    return named_for_cplex(experiment.name)


CLAIMS = {
    "tuning_saves_much": "Tuning μ saves much",
    "best_differs_by_distribution": "The best μ for one distribution is bad for another",
    "few_samples_are_enough": "Few samples are enough",
    "one_setting_suits_all": "One setting is near the best on all",
}
_IN_THE_PAPER = {
    "tuning_saves_much": "Yes, as its figures show",
    "best_differs_by_distribution": "Yes, as between its Figures 2 (b) and 4 (b)",
    "few_samples_are_enough": "Suggested by its smooth curves, but not measured",
    "one_setting_suits_all": "No",
}
_HOPELESS = 1e6


class Claim(NamedTuple):
    """A row of the report's table of the paper's claims."""

    title: str
    paper: str
    verdict: str
    found: str
    sureness: str


def verdict_word(verdict: str) -> str:
    """A claim's verdict as `yes`, `no` or `undecided`."""
    return verdict if verdict in ("yes", "no") else "undecided"


def claim_table(claims: dict[str, Any]) -> list[Claim]:
    """A row for each of the paper's claims that a run has judged."""
    table = []
    for key, title in CLAIMS.items():
        if (claim := claims.get(key, {})).get("rows"):
            found, sureness = _evidence(key, claim)
            if (verdict := verdict_word(claim["verdict"])) == "undecided":
                sureness = f"{sureness} {_to_decide(claim)}".strip()
            table.append(Claim(title, _IN_THE_PAPER[key], verdict, found, sureness))
    return table


def _evidence(key: str, claim: dict[str, Any]) -> tuple[str, str]:
    """The finding and its interval, from the comparison that comes closest to deciding a claim."""
    if key == "few_samples_are_enough":
        enough = [row["enough"] for row in claim["rows"] if row["enough"]]
        if not enough:
            return "No training size has been shown to be enough.", ""
        among = f"{len(enough)} of {len(claim['rows'])} distributions"
        sure = (
            f"That many come within {percent(claim['threshold'])} of the best in nearly all splits."
        )
        return f"{max(enough):,} training instances are enough on {among}.", sure
    rows, measure = (
        (claim["tuning_mu"], "saving") if "tuning_mu" in claim else (claim["rows"], "regret")
    )
    decisive = "no" if key == "one_setting_suits_all" else "yes"
    proving = [row for row in rows if row["verdict"] == decisive]
    leaning = [row for row in rows if row["leans"] == decisive and row["samples_to_decide"]]
    row = max(proving or rows, key=lambda row: row[measure] or 0)
    if leaning and not proving:
        row = min(leaning, key=lambda row: row["samples_to_decide"])
    size = percent(row[measure])
    if key == "tuning_saves_much":
        found = f"The tuned μ saves {size} against a random one, on {row['experiment']}."
    elif key == "one_setting_suits_all":
        found = f"The best compromise costs {size} more on {row['experiment']}."
    else:
        found = f"The μ of {row['tuned_on']} costs {size} more on {row['used_on']}."
        found += "" if row["preferred"] else " It is not clearly better at home, though."
    if row["low"] is None or row["high"] - row["low"] > 10:
        return found, "These samples give no usable interval."
    level = f"{100 * row['confidence']:.3g}%"
    return found, f"{percent(row['low'])} to {percent(row['high'])}, at {level} confidence."


def _to_decide(claim: dict[str, Any]) -> str:
    """A sentence on how many samples would decide a claim."""
    samples = claim["samples_to_decide"]
    if samples is None:
        return "It takes more samples even to say how many would decide it."
    if samples > _HOPELESS:
        return "It is so close to the threshold that no feasible sample would decide it."
    return f"About {samples:,.0f} samples would decide it if the estimates hold."
