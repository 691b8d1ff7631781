"""A sweep's answer on the terminal: a headline, a table and its warnings."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from branchtune._common.numbers import amount, at_most, count
from branchtune._experiment.verdict import Saved
from branchtune._sweep.paper import departures_text
from branchtune._sweep.shapes import shape, shape_over_values
from branchtune._sweep.values.numbers import in_words
from branchtune._sweep.verdict import (
    NOTABLE_SHARE,
    BestInterval,
    CurveShape,
    Disagreement,
    NumberEffect,
    SweepVerdict,
    has_penalties,
)

UNITS = {
    "nodes": "nodes",
    "lp_iterations": "LP iterations",
    "gap": "percent of gap",
    "root_gap": "percent of root gap",
}
AVERAGES = {"mean": "mean", "shifted_geometric_mean": "shifted geometric mean"}


_NOTHING_MEASURED = {
    "all_stopped": [
        "No answer: every solve hit a limit, so nothing was measured.",
        "Raise the limits, or tune the gap with `tune --time-limit` alone.",
    ],
    "no_integers": [
        "No answer: no model has an integer variable, so there are no cuts or trees to tune.",
        "Check that the files mark their integer variables. Plain `tune` tunes the LP solver too.",
    ],
    "all_at_root": [
        "No answer: every solve ended at the root, so nodes cannot tell the settings apart.",
        "Use plain `tune` to tune seconds, or --cost lp_iterations, or harder models.",
    ],
}
_REASONS = {
    "mostly_stopped": "too many solves hit a limit for a verdict. Raise the limits.",
    "never_asked": "the rule made no decision in any solve, so the gain is not its doing.",
    "wrong": "the best setting gave a wrong answer.",
    "slower": "the best setting builds smaller trees, but takes longer.",
}


MOST_VALUES = 12
"""The rows of a table by value."""


def answer(tuned: SweepVerdict) -> list[str]:
    """The lines that report a sweep's result: a headline, tables and warnings."""
    if is_about_curves(tuned):
        lines = _findings(tuned)
    elif tuned["reason"] in _NOTHING_MEASURED:
        lines = list(_NOTHING_MEASURED[tuned["reason"]])
    elif _is_tuning(tuned):
        lines = [_recommendation(tuned), *_aligned(comparisons(tuned)), *_doubts(tuned)]
    else:
        lines = [*_findings(tuned), _against_scip(tuned), *_aligned(comparisons(tuned))]
    if tuned["departures"]:
        lines.append(departures_text(tuned["departures"]))
    return [*lines, *_warnings(tuned)]


def is_about_curves(tuned: SweepVerdict) -> bool:
    """Whether the answer is only what a sweep shows, with no comparison with SCIP's defaults."""
    is_compared = tuned["training"]["baseline"] or tuned["held_out"]["baseline"]
    return bool((tuned["curves"] or tuned["numbers"]) and (tuned["knapsacks"] or not is_compared))


def _is_tuning(tuned: SweepVerdict) -> bool:
    """Whether it sweeps the weights of SCIP's own cut selector, as `branchtune tune` does."""
    best = tuned["best_on_training"]
    cuts = best["setting"]["cuts"]
    is_scips_selector = cuts["candidates"] == cuts.get("selector", "scip") == "scip"
    return is_scips_selector and list(best["weights"]) == ["cuts"] and not tuned["numbers"]


def _findings(tuned: SweepVerdict) -> list[str]:
    """The lines on the best setting, and on what each swept weight and number does to the cost."""
    instances, cost = count(tuned["instances"]["averaged"], "instance"), cost_name(tuned)
    headline = f"{cost[0].upper()}{cost[1:]} over {instances}, on {tuned['solver']}."
    sweeps: list[CurveShape | NumberEffect] = [*tuned["curves"], *tuned["numbers"]]
    best = _choice(tuned["best_on_training"])
    if sweeps and all(sweep["lowest"] == sweep["highest"] for sweep in sweeps):
        within = " within the limits" if tuned["stopped"]["may_hide_an_effect"] else ""
        headline = f"No setting is better than another{within}. {headline}"
    elif best:
        headline = f"Best in training: {best}. {headline}"
    lines = [headline, *_table_by_sweep(tuned)]
    for effect in tuned["numbers"]:
        lines += _table_by_value(effect, tuned)
        lines += _best_value(effect, tuned)
    return lines


def _table_by_sweep(tuned: SweepVerdict) -> list[str]:
    """The lines of a table with each sweep's lowest and highest cost, and its shape in words."""
    best_intervals = {best["sweep"]: interval(best) for best in tuned["exact"]}
    shapes: list[tuple[CurveShape | NumberEffect, str]] = []
    shapes += [(curve, shape(curve)) for curve in tuned["curves"]]
    shapes += [(each, shape_over_values(each)) for each in tuned["numbers"] if not each["by_value"]]
    rows = []
    for sweep, words in shapes:
        if sweep["sweep"] in best_intervals:
            words += f"; exactly best on {best_intervals[sweep['sweep']]}"
        if sweep["seeds"]:
            words += f"; the effect {_over_seeds(sweep, tuned)}"
        lowest, highest = sweep["at_least"] or (None, None)
        ends = _average(sweep["lowest"], lowest), _average(sweep["highest"], highest)
        rows.append([sweep["sweep"], *ends, words])
    head = ["sweep", "lowest", "highest", "shape, by the geometric mean"]
    if has_penalties(tuned["stopped"]):
        head[-1] += " with a penalty for each stopped solve"
    return _aligned([head, *rows]) if rows else []


def _table_by_value(effect: NumberEffect, tuned: SweepVerdict) -> list[str]:
    """The lines of a table of the cost at each value of a swept number.

    Of many values, it shows some and the lowest.
    """
    values = effect["by_value"]
    if not values:
        return []
    lowest = min(values, key=lambda each: each["cost"])
    shown = values[:: math.ceil(len(values) / MOST_VALUES)]
    words = f"{effect['sweep']}: {shape_over_values(effect)}"
    if effect["seeds"]:
        words += f"; the effect {_over_seeds(effect, tuned)}"
    rows = [[effect["names"][0], cost_name(tuned), ""]]
    for each in values:
        if each in shown or each is lowest:
            verdict = "" if each["is_near_best"] else "clearly worse"
            rows.append(
                [f"{each['value']:.10g}", _average(each["cost"], each["at_least"]), verdict]
            )
    return [*_aligned(rows), f"{words}."]


def _average(cost: float, at_least: float | None) -> str:
    """An average cost as text, or its lower bound `at_least` if there is one."""
    return f"{cost:,.1f}" if at_least is None else f"at least {at_least:,.1f}"


def _best_value(effect: NumberEffect, tuned: SweepVerdict) -> list[str]:
    """A sentence on a sweep's best values in training, and on how they held up."""
    if effect["lowest"] == effect["highest"]:
        return []
    sentences = []
    if effect["sweep"] != tuned["best_on_training"]["sweep"]:  # which the headline has
        sentences.append(f"{effect['sweep']}: best in training is {_choice(effect)}.")
    if held_out := effect["held_out"]:
        sentences.append(_against_the_average(held_out, tuned["confidence"]))
    return [" ".join(sentences)] if sentences else []


def _against_the_average(held_out: Saved, confidence: float) -> str:
    """A sentence on the best setting's held-out cost, as a ratio to the sweep's average cost."""
    instances = count(held_out["instances"], "held-out instance")
    start = f"On {instances}, the best setting's ratio to the sweep's average cost"
    if held_out["low"] is None:
        return f"{start} is {1 - held_out['saving']:,.2f}, which may be chance."
    return f"{start}, with a {100 * confidence:g}% interval, is {ratio(held_out)}."


def _doubts(tuned: SweepVerdict) -> list[str]:
    """A warning for each curve whose effect does not hold under every seed."""
    return [
        f"Warning: the effect of {curve['sweep']} {_over_seeds(curve, tuned)}."
        for curve in tuned["curves"]
        if curve["seeds"] and not _holds_in_every_seed(curve, tuned)
    ]


def _recommendation(tuned: SweepVerdict) -> str:
    """The headline that says whether to use the tuned setting or keep SCIP's defaults."""
    if tuned["verdict"] == "gain":
        return "Use the tuned setting."
    return f"Keep SCIP's defaults: {_why_no_gain(tuned)}"


def _against_scip(tuned: SweepVerdict) -> str:
    """A sentence on whether the best setting beats SCIP's defaults, and if not, why."""
    if tuned["verdict"] == "gain":
        return "The best setting beats SCIP's defaults on the held-out instances."
    return f"No gain over SCIP's defaults: {_why_no_gain(tuned)}"


def _why_no_gain(tuned: SweepVerdict) -> str:
    held_out = tuned["held_out"]
    if tuned["reason"] in _REASONS:
        return _REASONS[tuned["reason"]]
    if tuned["verdict"] == "too_few_samples":
        return "there are too few instances for a verdict, which takes 10."
    if held_out["low"] == held_out["high"] == 0:
        return "the best setting costs exactly the same on each held-out instance."
    if held_out["high"] < 0:
        return "on the held-out instances they beat the best setting."
    if held_out["saving"] > 0:
        return "the best setting is ahead, but that may be chance."
    return "the held-out instances show no gain from tuning."


def comparisons(tuned: SweepVerdict) -> list[list[str]]:
    """A table of the best setting against each reference, on the held-out instances."""
    held_out, scips_rule = tuned["held_out"], tuned["scips_rule"]
    instances = count(held_out["instances"], "held-out instance")
    level = f"{100 * tuned['confidence']:g}% interval"
    head = [f"{instances}, on {tuned['solver']}", cost_name(tuned), f"tuned / this ({level})"]
    if not held_out["instances"]:
        return [head, [_best_weights(tuned), "n/a", ""]]
    rows = [
        head,
        [_best_weights(tuned), _average(held_out["tuned"], held_out["tuned_at_least"]), ""],
        [
            "SCIP's defaults",
            _average(held_out["baseline"], held_out["baseline_at_least"]),
            ratio(held_out),
        ],
    ]
    if scips_rule and scips_rule["baseline"] != held_out["baseline"]:
        name = "SCIP's own rule in the same set-up"
        rows.append([name, f"{scips_rule['baseline']:,.1f}", ratio(scips_rule)])
    if seconds := held_out["seconds"]:
        column = ["CPU seconds", amount(seconds["tuned"]), amount(seconds["baseline"]), ""]
        for row, cell in zip(rows, column, strict=False):
            row.insert(1, cell)
    return rows


def cost_name(tuned: SweepVerdict) -> str:
    """What a sweep's averages are, such as `mean nodes`."""
    return f"{AVERAGES[tuned['average']]} {UNITS[tuned['cost']]}"


def _best_weights(tuned: SweepVerdict) -> str:
    """The best setting's label in a table, such as `tuned (cuts: 1 efficacy)`."""
    choice = _choice(tuned["best_on_training"])
    return f"tuned ({choice})" if choice else "your set-up"


def _choice(best: Mapping[str, Any]) -> str:
    """The swept values and weights of a grid point, as text."""
    parts = [in_words(best["values"])] if best.get("values") else []
    for decision, weights in best["weights"].items():
        terms = [f"{weight:.10g} {name}" for name, weight in weights.items() if weight]
        parts.append(f"{decision}: {' + '.join(terms)}")
    return "; ".join(parts)


def ratio(saved: Saved) -> str:
    """The tuned cost divided by the reference's, as text with its interval, or why it is
    unknown."""
    if saved["low"] is None:
        return "too few instances"
    lowest, highest = 1 - saved["high"], 1 - saved["low"]
    if highest > 100 * lowest:
        return "unknown, as a few instances make up most of the cost"
    return f"{1 - saved['saving']:,.2f} ({lowest:,.2f} to {highest:,.2f})"


def interval(ends: BestInterval) -> str:
    """An interval such as `(0.25, 0.5]`, with enough digits to tell the ends apart."""
    width = ends["high"] - ends["low"]
    digits = max(3, 1 - math.floor(math.log10(width))) if width else 6
    low, high = (f"{round(end, digits):.{digits}g}" for end in (ends["low"], ends["high"]))
    opening = "[" if ends["includes_low"] else "("
    return f"{opening}{low}, {high}" + ("]" if ends["includes_high"] else ")")


def _are_repeats_copies(curve: CurveShape | NumberEffect, tuned: SweepVerdict) -> bool:
    """Whether the random seed changed no cost on more than half of the instances."""
    seeds = curve["seeds"]
    return seeds is not None and 2 * seeds["copies"] > tuned["instances"]["averaged"]


def _holds_in_every_seed(curve: CurveShape | NumberEffect, tuned: SweepVerdict) -> bool:
    """Whether the best setting clearly beats the worst in every repeat, and the repeats differ."""
    repeats = curve["seeds"]["repeats"] if curve["seeds"] else []
    return all(repeat["holds"] for repeat in repeats) and not _are_repeats_copies(curve, tuned)


def _over_seeds(curve: CurveShape | NumberEffect, tuned: SweepVerdict) -> str:
    """A phrase on whether the best weight or value beats the worst under each random seed."""
    seeds = curve["seeds"]
    assert seeds
    repeats = seeds["repeats"]
    if _are_repeats_copies(curve, tuned):
        return f"is untested, as the repeats cost the same on {count(seeds['copies'], 'instance')}"
    if _holds_in_every_seed(curve, tuned):
        return f"holds in each of the {len(repeats)} seeds"
    if any(repeat["low"] is None for repeat in repeats):
        return "needs 5 instances to be tested in each seed"
    holding = sum(repeat["holds"] for repeat in repeats)
    return f"holds in {holding} of {len(repeats)} seeds, so it may be luck"


def hidden_effect(stopped_share: float, left_out: int) -> list[str]:
    """A warning if solves that hit a limit, or instances left out, may hide a weight's effect."""
    causes = []
    if left_out:
        causes.append(f"left out {count(left_out, 'instance')} that no setting finished")
    if stopped_share > NOTABLE_SHARE:
        causes.append(f"stopped solves make up as much as {stopped_share:.0%} of a mean")
    if not causes:
        return []
    return [f"{', and '.join(causes).capitalize()}. The effect may lie there."]


def cap_text(bounds: Mapping[str, Any]) -> str:
    """A sentence on the cap that the generalization bounds take."""
    if not bounds["cap_is_largest_cost"]:
        return f"The cap is {bounds['cap']:,}."
    return f"With no limit, the cap is the largest cost that was seen, {bounds['cap']:,}."


def _warnings(tuned: SweepVerdict) -> list[str]:
    """The lines on what limits may hide, what had no effect, and wrong answers."""
    instances, stopped = tuned["instances"], tuned["stopped"]
    lines = hidden_effect(stopped["share"], instances["all"] - instances["averaged"])
    lines = [line[0].lower() + line[1:] for line in lines]
    if lines and stopped["go_on"]:
        keys = " and ".join(f"`{key}` to {value}" for key, value in stopped["go_on"].items())
        lines[0] += f" Raise {keys}: only the stopped solves are made again."
    lines += tuned["warnings"]
    solver = tuned["solver"].partition(" ")[0]
    wrong = [_wrong_answer(solver, disagreement) for disagreement in tuned["disagreements"]]
    return [
        *at_most(9, [f"Warning: {line}" for line in lines]),
        *at_most(5, [f"Warning: {line}" for line in wrong], "tuned.json names {} more."),
    ]


def _wrong_answer(solver: str, disagreement: Disagreement) -> str:
    """A sentence on an instance whose solves gave different optima."""
    answers = [f"{value:.10g}" for value in disagreement["others"]]
    if disagreement["called_infeasible"]:
        answers.append("infeasible")
    return (
        f"{solver} found a solution of {disagreement['best']:.10g} for {disagreement['instance']}, "
        f"yet gave {' or '.join(answers)} as the answer in "
        f"{count(disagreement['solves'], 'solve')}. Those cost the cap."
    )


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The rows as lines, with words in the first and the last column and numbers between."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for name, *numbers, words in rows:
        cells = [name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), words]
        lines.append("  ".join(cells).rstrip())
    return lines
