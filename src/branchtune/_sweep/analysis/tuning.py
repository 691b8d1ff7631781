"""Chooses a setting on the training instances, judges it on the held-out ones, and stores that."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from branchtune._common.numbers import count
from branchtune._experiment.verdict import Saved
from branchtune._models.solutions import contradictions
from branchtune._rules import notices
from branchtune._rules.outcome import COUNTED_IN
from branchtune._rules.plugins import settings_file
from branchtune._rules.scorer import own_scores
from branchtune._rules.setup import Setup
from branchtune._sharing import Setting, Weights
from branchtune._sharing.chooser import as_integers
from branchtune._store.files import FORMAT_VERSION, atomic, write_json, write_text
from branchtune._store.results import Results
from branchtune._sweep.analysis.claims import judge_claims
from branchtune._sweep.analysis.costs import (
    MIN_HELD_OUT,
    Average,
    CostMatrix,
    Floats,
    Mask,
    Saving,
    best_among,
    paired_saving,
    stopped,
)
from branchtune._sweep.analysis.curves import ExactCurves, against_the_grid, simple_point
from branchtune._sweep.analysis.export import as_csv, plotted_as_latex
from branchtune._sweep.analysis.generalization import guarantees, learning_curve
from branchtune._sweep.analysis.numbers import effect_of, numbers_without_effect
from branchtune._sweep.analysis.stopped import mean_at_least, stopped_solves
from branchtune._sweep.analysis.summary import best_for_each, describe, saved, summarise
from branchtune._sweep.grid import Sweep
from branchtune._sweep.paper import departures_in_words
from branchtune._sweep.provenance import provenance, solver_of
from branchtune._sweep.shards import GIVEN_UP
from branchtune._sweep.values.names import is_parameter, with_values
from branchtune._sweep.verdict import Disagreement, SweepVerdict
from branchtune._sweep.wording import answer

CLEARLY_SLOWER = 0.05
"""A setting that surely takes longer, and probably by this share, is never recommended."""


class Choice(NamedTuple):
    """A setting that a sweep might recommend, with what each instance costs under it."""

    sweep: Sweep
    setting: Setting
    summands: Floats
    column: int
    """Its grid point, or the nearest one."""


def tune(costs: CostMatrix, summary: pd.DataFrame, per_instance: Saved | None) -> SweepVerdict:
    """Picks a sweep's best setting on the training instances, tests it against SCIP's defaults on
    the held-out ones, and returns the content of tuned.json."""
    experiment, average, baseline = costs.experiment, costs.average, costs.results.baseline
    wrong = costs.per_instance(costs.wrong(costs.runs)) > 0
    choice = _choose(costs, ~costs.held_out, costs.wrong_in_training)
    values = experiment.grid_values[choice.column]
    counted = costs.solvable | costs.finishes(baseline)
    training = ~costs.held_out & counted
    tested = costs.held_out & counted & ~np.isnan(costs.baseline)
    finishes = costs.per_instance(~stopped(costs.runs))[:, choice.column] > 0
    measured = int((finishes | costs.finishes(baseline))[tested].sum())
    verdict, saving = judge(
        choice.summands[tested], costs.baseline[tested], average, experiment.confidence, measured
    )
    seconds = _seconds(costs, choice.column, tested)
    if reason := _nothing_measured(costs, counted):
        verdict = "too_few_samples" if reason == "all_stopped" else "no_gain"
        saving = Saving(saving.instances, saving.saving)
    elif measured < MIN_HELD_OUT <= (costs.held_out & ~np.isnan(costs.baseline)).sum():
        reason = "mostly_stopped"
    elif verdict == "gain" and _no_rule_decided(costs, choice.sweep):
        verdict, reason = "no_gain", "never_asked"
    elif verdict == "gain" and wrong[:, choice.column].any():
        verdict, reason = "no_gain", "wrong"
    elif verdict == "gain" and seconds and seconds["clearly_slower"]:
        verdict, reason = "no_gain", "slower"
    setting = with_values(experiment.setup, values).model_dump(mode="json")
    for decision in choice.sweep.mixes:
        setting[decision]["score"] = _lossless(choice.setting[decision])
        setting[decision].pop("origin", None)  # as these weights are no longer that result's

    def cost(summands: Floats) -> float | None:
        """The average cost of some instances, or None if there are none or one has no solve."""
        return (
            float(average.cost(summands.mean()))
            if len(summands) and not any(np.isnan(summands))
            else None
        )

    at_the_choice = costs.runs.iloc[choice.column :: len(experiment.grid)]
    scips = costs.summands_in(costs.results.scips_rule)
    records = costs.results.instances.set_index("instance").to_dict("index")
    solves = pd.concat([costs.runs, baseline])
    solves = solves.reindex(columns=["instance", "status", "objective", "bound"]).drop_duplicates()
    answers = solves.astype(object).where(solves.notna(), None).itertuples(index=False)
    described = experiment.sweeps if costs.averaged.any() else []
    lines = [sweep for sweep in described if sweep.dimensions == 1 and not sweep.axes]
    return {
        "format_version": FORMAT_VERSION,
        "experiment": experiment.name,
        "fingerprint": costs.results.manifest["fingerprint"],
        "solver": solver_of(costs.results),
        "verdict": verdict,
        "reason": reason,
        "recommendation": "tuned" if verdict == "gain" else "default",
        "setting": setting if verdict == "gain" else None,
        "best_on_training": {
            "sweep": choice.sweep.name,
            "weights": choice.sweep.weights_in(choice.setting),
            "values": dict(values),
            "setting": setting,
        },
        "knapsacks": experiment.has_knapsacks,
        "code": costs.results.manifest.get("code"),
        "cost": experiment.cost,
        "average": experiment.average,
        "shift": experiment.shift,
        "confidence": experiment.confidence,
        "training": {
            "instances": int(training.sum()),
            "tuned": cost(choice.summands[training]),
            "baseline": cost(costs.baseline[training]),
        },
        "held_out": {
            **cast(Saved, saving._asdict()),
            "tuned": cost(choice.summands[tested]),
            "baseline": cost(costs.baseline[tested]),
            "tuned_at_least": mean_at_least(costs, at_the_choice, tested),
            "baseline_at_least": mean_at_least(costs, baseline, tested),
            "seconds": seconds,
        },
        "scips_rule": saved(costs, choice.summands, scips, tested & ~np.isnan(scips)),
        "per_instance": per_instance,
        "instances": {
            "all": len(counted),
            "solvable": int(costs.solvable.sum()),
            "averaged": int(costs.averaged.sum()),
            "never_finished": int((~counted).sum()),
            "given_up": int(costs.runs["instance"][costs.runs["status"] == GIVEN_UP].nunique()),
        },
        "stopped": stopped_solves(costs),
        "departures": experiment.departures if experiment.cuts.candidates != "none" else {},
        "warnings": [
            *experiment.notices(),
            *notices.on_decisions(_decisions(costs)),
            *_scores_without_effect(costs),
            *numbers_without_effect(costs),
            *_gaps_without_solutions(costs),
            *contradictions(records, answers),
        ],
        "disagreements": _disagreements(costs),
        "curves": [describe(costs, sweep, summary) for sweep in lines],
        "numbers": [effect_of(costs, sweep, summary) for sweep in described if sweep.axes],
        "exact": [against_the_grid(costs, s) for s in lines if s.step == "exact"],
        "bounds": guarantees(costs),
    }


def judge(
    summands: Floats,
    baseline: Floats,
    average: Average,
    confidence: float,
    measured: int | None = None,
) -> tuple[str, Saving]:
    """Tests a setting's costs against the baseline's, and returns the verdict and the saving.

    The verdict is `gain`, `no_gain` or `too_few_samples`. `measured` counts the instances that
    either side finished.
    """
    saving = paired_saving(summands, baseline, average, confidence, measured)
    if saving.low is None:
        return "too_few_samples", saving
    return "gain" if saving.above(1e-9) else "no_gain", saving


def _decisions(costs: CostMatrix) -> dict[str, int]:
    """The counts of our rules' decisions over the grid's solves, or nothing if they have none."""
    decisions, experiment = dict(costs.results.manifest.get("decisions", {})), costs.experiment
    is_users_node_rule = experiment.swept["nodes"] or experiment.nodes.functions()
    if experiment.has_knapsacks and not is_users_node_rule:
        decisions.pop(notices.DIVES, None)  # which are part of these families' own set-up
    return decisions


def _no_rule_decided(costs: CostMatrix, best: Sweep) -> bool:
    """Whether none of the swept rules ever made a decision, so that a gain cannot be theirs.

    Where no rule is swept, it looks at all rules that were set.
    """
    if any(map(is_parameter, best.values)):
        return False  # as a parameter gains without a rule
    decisions = _decisions(costs)
    rules = {decision for decision, scores in costs.experiment.swept.items() if scores}
    rules = rules or decisions.keys() & COUNTED_IN.keys()
    return bool(rules) and rules <= set(notices.idle_rules(decisions))


def _scores_without_effect(costs: CostMatrix) -> list[str]:
    """A sentence for each swept score, and each of the user's, that had no effect."""
    experiment, seen = costs.experiment, Counter(costs.results.manifest.get("scores_seen", {}))
    tasks = len(costs.names) * experiment.repeats
    idle = notices.idle_rules(_decisions(costs))  # which have a sentence already
    names = [
        name
        for decision, rule in experiment.setup.rules.items()
        if decision not in idle and seen["tasks"] == tasks
        for name in [*experiment.swept[decision], *own_scores(rule.score)]
    ]
    lines = []
    for name in dict.fromkeys(names):
        if not seen[f"asked {name}"]:
            lines.append(f"{name} was never asked, as no solve came to such a decision.")
        elif not seen[f"varied {name}"]:
            # The hybrid selector also compares each cut's sum with a share of the best one.
            is_hybrid = experiment.cuts.candidates == "scip" and name in experiment.swept["cuts"]
            effect = "only shifted all scores alike" if is_hybrid else "did nothing"
            lines.append(f"{name} tied at every decision, so its weight {effect}.")
    if lacking := seen["asked directed_cutoff"] - seen["incumbent"]:
        lines.append(
            f"directed_cutoff had no incumbent on {lacking:,} of {tasks:,} instances and repeats, "
            "so there it was efficacy."
        )
    return lines


def _gaps_without_solutions(costs: CostMatrix) -> list[str]:
    """A warning if the cost is the root gap, and some instances have no known solution."""
    if costs.experiment.cost != "root_gap":
        return []
    known = costs.results.instances.reindex(columns=["known_objective"])["known_objective"]
    unsolved = (known.isna() & costs.names.map(costs.optima).isna()).sum()
    if not unsolved:
        return []
    instances = count(unsolved, "instance")
    return [f"No solution is known for {instances}, whose gap is 100% unless the root settles it."]


def _nothing_measured(costs: CostMatrix, counted: Mask) -> str | None:
    """The word for why a sweep's costs can show no difference, or None."""
    if not counted.any():
        return "all_stopped"
    if not costs.results.instances["integers"].any():
        return "no_integers"
    tables = (costs.runs, costs.results.baseline)
    at_root = not any((table["nodes"] > 1).any() or stopped(table).any() for table in tables)
    return "all_at_root" if at_root and costs.experiment.cost == "nodes" else None


def _seconds(costs: CostMatrix, column: int, tested: Mask) -> dict[str, Any] | None:
    """The geometric mean CPU times of grid point `column` and of SCIP's defaults on the `tested`
    instances, and whether the former is clearly slower."""
    if (timings := costs.results.timings) is None or not tested.any():
        return None
    logs, on_grid = np.log(timings["seconds"].clip(lower=1e-4)), timings["sweep"].notna()
    tuned = costs.per_instance(logs[on_grid])[tested, column]
    baseline = costs.by_instance(logs[~on_grid], timings[~on_grid])[tested]
    saving = paired_saving(tuned, baseline, Average(0), costs.experiment.confidence)
    return {
        "tuned": float(np.exp(tuned.mean())),
        "baseline": float(np.exp(baseline.mean())),
        "clearly_slower": saving.below(0) and (saving.saving or 0) < -CLEARLY_SLOWER,
    }


def _disagreements(costs: CostMatrix) -> list[Disagreement]:
    """The instances on which solves give different answers."""
    tables = [t[costs.wrong(t)] for t in (costs.runs, costs.results.baseline) if len(t)]
    return [
        {
            "instance": name if isinstance(name, str) else int(name),
            "best": float(costs.optima[name]),
            "others": sorted({float(f"{value:.10g}") for value in rows["objective"].dropna()}),
            "called_infeasible": bool(rows["objective"].isna().any()),
            "solves": len(rows),
        }
        for name, rows in pd.concat(tables).groupby("instance")
    ]


def _choose(costs: CostMatrix, training: Mask, barred: Mask) -> Choice:
    """The best setting in training, but none that is `barred` for a wrong answer unless all are."""
    means = costs.summands[training].mean(axis=0)
    column = best_among(means, barred)
    choices = [Choice(*costs.experiment.grid[column], costs.summands[:, column], column)]
    for sweep in costs.experiment.sweeps:
        if sweep.step == "exact" and not barred.any():
            [(decision, (first, second))] = sweep.mixes.items()
            curves = ExactCurves(costs, sweep)
            mu = simple_point(curves.best(training))
            setting = {**costs.experiment.setup.setting(), decision: {first: mu, second: 1 - mu}}
            nearest = costs.columns(sweep).start + round(mu * sweep.divisions)
            choices.append(Choice(sweep, setting, curves.summands_at(mu), nearest))
    return min(choices, key=lambda choice: float(choice.summands[training].mean()))


def _lossless(weights: Weights) -> dict[str, float]:
    """Weights as JSON numbers in their exact proportions: decimals if exact, else integers.

    1/3 and 0.3333333333333333 can break a tie differently.
    """
    if all(Fraction(repr(float(weight))) == weight for weight in weights.values()):
        return {name: float(weight) for name, weight in weights.items()}
    return dict(zip(weights, as_integers(weights, list(weights)), strict=True))


def write_analysis(
    results: Results,
    summary: Path,
    csv: Path,
    latex: Path,
    generalization: Path,
    instance_best: Path,
    tuned: Path,
) -> None:
    """Analyses a sweep's tables, and writes its summaries and its verdict."""
    costs = CostMatrix(results)
    table = summarise(costs)
    best, per_instance = best_for_each(costs)
    verdict = tune(costs, table, per_instance)
    source = provenance(results, verdict)
    table = table.assign(solver=source.solver, family=source.family, left_out=source.left_out)
    if verdict["departures"]:
        table = table.assign(departures=departures_in_words(verdict["departures"]))
    tables = {summary: table, generalization: learning_curve(costs), instance_best: best}
    for path, content in tables.items():
        with atomic(path) as draft:
            content.to_parquet(draft, index=False)
    write_text(csv, as_csv(table))
    write_text(latex, plotted_as_latex(table, source))
    settings = None
    if not costs.experiment.needs_plugins:
        setting = verdict["setting"]
        settings = settings_file(Setup.model_validate(setting)) if setting else ""
    write_json(tuned, {**verdict, "settings_file": settings, "answer": answer(verdict)})


def write_claims(experiments: Sequence[Results], path: Path) -> None:
    """Tests the paper's claims, and writes claims.json.

    Only experiments on the first one's solver count, as two solvers' trees cannot be compared.
    """
    solver = solver_of(experiments[0]) if experiments else None
    on_it = [CostMatrix(results) for results in experiments if solver_of(results) == solver]
    write_json(path, {"format_version": FORMAT_VERSION, "solver": solver, **judge_claims(on_it)})
