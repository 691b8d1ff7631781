"""A sweep's answer in a few plain sentences."""

import math
from statistics import NormalDist

from branchtune._common.numbers import amount, at_most, count, percent
from branchtune._experiment.verdict import Saved
from branchtune._sweep.verdict import BestInterval, CurveShape, Spans, SweepVerdict

UNITS = {
    "nodes": "nodes",
    "lp_iterations": "LP iterations",
    "gap": "percent of gap",
    "root_gap": "percent of root gap",
}
AVERAGES = {"mean": "mean", "shifted_geometric_mean": "shifted geometric mean"}


def interval(ends: BestInterval) -> str:
    """An interval such as `(0.25, 0.5]`, with enough digits to tell the ends apart."""
    width = ends["high"] - ends["low"]
    digits = max(3, 1 - math.floor(math.log10(width))) if width else 6
    low, high = (f"{round(end, digits):.{digits}g}" for end in (ends["low"], ends["high"]))
    opening = "[" if ends["includes_low"] else "("
    return f"{opening}{low}, {high}" + ("]" if ends["includes_high"] else ")")


WANTED_WIDTH = 0.10

_KEEP = "Keep SCIP's defaults:"
_NOTHING_MEASURED = {
    "all_stopped": [
        "No answer: every solve hit a limit, so nothing was measured.",
        "Raise --node-limit or --time-limit, or use --budget with --time-limit to tune the gap.",
    ],
    "no_integers": [
        "No answer: no model has an integer variable, so there are no cuts or trees to tune.",
        "Check that the files mark their integer variables. --budget tunes the LP solver too.",
    ],
    "all_at_root": [
        "No answer: every solve ended at the root, so nodes cannot tell the settings apart.",
        "Use --budget to tune seconds, or --cost lp_iterations, or harder models.",
    ],
}
_REASONS = {
    "mostly_stopped": "too many solves hit a limit for a verdict.",
    "wrong": "the best setting gave a wrong answer.",
    "slower": "the best setting builds smaller trees, but takes longer.",
}


def sweep_answer(tuned: SweepVerdict) -> list[str]:
    """The recommendation comes first."""
    held_out, reason = tuned["held_out"], tuned["reason"]
    if reason in _NOTHING_MEASURED:
        return [*_NOTHING_MEASURED[reason], *warnings(tuned)]
    lines = [_headline(tuned)]
    mixes = [
        f"{decision}: " + " + ".join(f"{w:.10g} {name}" for name, w in weights.items() if w)
        for decision, weights in tuned["best_on_training"]["weights"].items()
    ]
    if mixes and (training := tuned["training"]["instances"]):
        lines.append(f"Best on {count(training, 'training instance')}: {'; '.join(mixes)}.")
    if held_out["instances"]:
        lines.append(against_untouched(tuned))
    if seconds := held_out.get("seconds"):
        lines.append(
            f"In CPU seconds: {amount(seconds['tuned'])} against {amount(seconds['baseline'])} "
            "(geometric mean). To tune those, use --budget."
        )
    if never := tuned["instances"]["never_finished"]:
        lines.append(f"Left out: {count(never, 'instance')} that no solve finished.")
    if reason not in ("wrong", "slower"):
        lines.append(_enough(tuned))
    return [
        *lines,
        *further_lines(tuned),
        *seed_lines(tuned),
        *map(exact_line, tuned["exact"]),
        *warnings(tuned),
    ]


def _headline(tuned: SweepVerdict) -> str:
    held_out = tuned["held_out"]
    if tuned["verdict"] == "gain":
        return "Use the tuned setting."
    if reason := _REASONS.get(tuned["reason"] or ""):
        return f"{_KEEP} {reason}"
    if tuned["verdict"] == "too_few_samples":
        return f"{_KEEP} there are too few instances for a verdict."
    if held_out["high"] < 0:
        return f"{_KEEP} on the held-out instances they beat the best setting."
    if held_out["saving"] > 0:
        return f"{_KEEP} the best setting is ahead, but that may be chance."
    return f"{_KEEP} the held-out instances show no gain from tuning."


def against_untouched(tuned: SweepVerdict) -> str:
    return against(tuned, tuned["held_out"], "SCIP's defaults")


def against(tuned: SweepVerdict, held_out: Saved, reference: str) -> str:
    level = f"{100 * tuned['confidence']:g}% interval"
    text = (
        f"On {count(held_out['instances'], 'held-out instance')}: {held_out['tuned']:,.1f} "
        f"{UNITS[tuned['cost']]} against {held_out['baseline']:,.1f} with {reference} "
        f"({AVERAGES[tuned['average']]})"
    )
    if held_out["low"] is None:
        return f"{text}."
    if held_out["low"] > 0:
        ends = f"{percent(held_out['low'])} to {percent(held_out['high'])}"
        return f"{text}, a saving of {percent(held_out['saving'])} ({level}: {ends})."
    if _is_too_wide(held_out):
        return f"{text}. A few instances make up most of that, so the ratio is unknown."
    savings = held_out["saving"], held_out["high"], held_out["low"]
    ratio, low, high = (f"{1 - share:,.2f}" for share in savings)
    return f"{text}, a ratio of {ratio} ({level}: {low} to {high})."


def _is_too_wide(held_out: Saved) -> bool:
    return bool(1 - held_out["low"] > 100 * (1 - held_out["high"]))


def _enough(tuned: SweepVerdict) -> str:
    held_out = tuned["held_out"]
    if tuned["reason"] == "mostly_stopped":
        return "A verdict needs 5 held-out instances with a finished solve. Raise the limits."
    if held_out["low"] is None:
        return "A verdict needs 10 instances, and the 5 held-out ones solved with SCIP's defaults."
    if held_out["low"] == held_out["high"] == 0:
        return "It costs exactly what SCIP's defaults do on each, so these weights do nothing here."
    if held_out["high"] < 0:
        return "That is enough instances to say that SCIP's defaults are better."
    if 1 - held_out["low"] <= (1 - held_out["high"]) * (1 + WANTED_WIDTH) ** 2:
        return f"That is enough instances to know the cost ratio within {WANTED_WIDTH:.0%}."
    width = NormalDist().inv_cdf((1 + tuned["confidence"]) / 2) * held_out["standard_error"]
    needed = held_out["instances"] * max((width / math.log(1 + WANTED_WIDTH)) ** 2, 1.5)
    return (
        f"Knowing the cost ratio within {WANTED_WIDTH:.0%} would take roughly "
        f"{float(f'{needed:.2g}'):,.0f} held-out instances."
    )


def warnings(tuned: SweepVerdict) -> list[str]:
    lines = []
    for found in tuned["disagreements"]:
        said = [f"{value:.10g}" for value in found["others"]]
        said += ["infeasible"] * found["called_infeasible"]
        lines.append(
            f"Warning: SCIP found a solution of {found['best']:.10g} for {found['instance']}, yet "
            f"gave {' or '.join(said)} as the answer in {count(found['solves'], 'solve')}. "
            "Those cost the cap."
        )
    others = [f"Warning: {line}" for line in tuned.get("warnings", [])]
    return at_most(9, others) + at_most(5, lines, "tuned.json names {} more.")


def further_lines(tuned: SweepVerdict) -> list[str]:
    """The best weight against SCIP's own rule, and what a weight for each instance would add."""
    lines, scips, each = [], tuned.get("scips_rule"), tuned.get("per_instance")
    if scips and scips["baseline"] != tuned["held_out"]["baseline"]:
        lines.append(against(tuned, scips, "SCIP's own rule in the same set-up"))
    if each:
        found = against(tuned, each, "one weight for all").replace("held-out ", "")
        lines.append(f"A weight for each instance, chosen on other repeats. {found}")
    return lines


def seed_lines(tuned: SweepVerdict) -> list[str]:
    lines = []
    for curve in tuned["curves"]:
        if not (seeds := curve.get("seeds")):
            continue
        repeats = seeds["repeats"]
        holding = sum(repeat["holds"] for repeat in repeats)
        verdict = f"holds in {holding} of {len(repeats)} seeds, so it may be luck"
        if 2 * (copies := seeds.get("copies", 0)) > tuned["instances"]["solvable"]:
            verdict = f"is untested, as the repeats were copies on {count(copies, 'instance')}"
        elif holding == len(repeats):
            verdict = f"holds in each of the {holding} seeds"
        elif any(repeat["low"] is None for repeat in repeats):
            verdict = "needs 5 instances to be tested in each seed"
        lines.append(
            f"{curve['sweep']}: the best weight saves {percent(seeds['effect'])} against the "
            f"worst, and the best seed {percent(seeds['spread'])}. The weight's effect {verdict}."
        )
    return lines


def exact_line(found: BestInterval) -> str:
    return (
        f"Exact sweep {found['sweep']}: best on {interval(found)}. A 0.01 grid misses "
        f"{found['missed_by_grid']:.1%} of the cost, and {found['pieces_between_grid_points']:,} "
        f"of {found['pieces']:,} pieces."
    )


_VISIBLE = 1.15
"""A curve that moves by this factor looks as if it mattered, even where the tests cannot tell."""
WHY_FLAT = "Most covers tie on directed cutoff, so the other score decides at almost any μ."


def is_about_curves(tuned: SweepVerdict) -> bool:
    """Whether the question is what the weight does, and not whether to leave SCIP's defaults."""
    is_compared = tuned["training"]["baseline"] or tuned["held_out"]["baseline"]
    return bool(tuned["curves"] and (tuned["knapsacks"] or not is_compared))


def curves_answer(tuned: SweepVerdict) -> list[str]:
    every, solvable = tuned["instances"]["all"], tuned["instances"]["solvable"]
    which = f"the {solvable:,} of {every:,} instances that some setting finishes"
    lines = [
        f"{AVERAGES[tuned['average']].capitalize()} {UNITS[tuned['cost']]} over "
        f"{which if solvable < every else count(every, 'instance')}."
    ]
    lines += [f"{curve['sweep']}: {_shape(curve)}" for curve in tuned["curves"]]
    return [
        *lines,
        *further_lines(tuned),
        *seed_lines(tuned),
        *map(exact_line, tuned["exact"]),
        *warnings(tuned),
    ]


def symbol(curve: CurveShape) -> str:
    return "λ" if curve["decision"] == "nodes" else "μ"


def spoken(score: str) -> str:
    """A score's name without underscores, or the file of a user's own."""
    return score.rpartition(":")[2].replace("_", " ")


def _shape(curve: CurveShape) -> str:
    if curve["flat_at"] is not None:
        return f"about {curve['flat_at']:,.1f}; {shape(curve)}."
    return f"{curve['lowest']:,.1f} to {curve['highest']:,.1f}; {shape(curve)}."


def shape(curve: CurveShape) -> str:
    """A curve's shape in words, by the geometric mean, which a few large trees cannot blur."""
    mu, geometric = symbol(curve), curve["geometric"]
    runs = geometric["near_best"]
    if geometric["is_flat"]:
        end = 0 if runs[-1][1] < 0.05 else 1 if runs[0][0] > 0.95 else None
        return "flat between the ends" if end is None else f"flat, but smallest at {mu} = {end}"
    if _width(runs) < 0.9:
        return f"smallest {_where(runs, mu)}"
    if (
        geometric["highest"] > _VISIBLE * geometric["lowest"]
        and _width(geometric["near_lowest"]) < 0.9
    ):
        return f"perhaps smallest {_where(geometric['near_lowest'], mu)}"
    return f"no {mu} is clearly best" if runs == [[0, 1]] else f"few {mu} are clearly worse"


def _width(runs: Spans) -> float:
    return sum(end - start for start, end in runs)


def _where(runs: Spans, mu: str) -> str:
    (low, _), (_, high) = runs[0], runs[-1]
    if low == high:
        return f"at {mu} = {low:.3g}"
    if (low, high) == (0, 1):
        return f"at scattered {mu}"
    above = f"{low:.3g} ≤ " if low > 0 else ""
    span = f"{above}{mu} ≤ {high:.3g}" if high < 1 else f"{mu} ≥ {low:.3g}"
    return f"for some {span}" if _width(runs) < 0.8 * (high - low) else f"for {span}"


def finding(curves: list[CurveShape], unit: str) -> str:
    """One sentence for a whole figure, about the panel in which the weight matters most."""

    def saving(curve: CurveShape) -> float:
        return float(1 - curve["geometric"]["lowest"] / curve["geometric"]["highest"])

    clear = [curve for curve in curves if curve["geometric"]["near_best"] != [[0, 1]]]
    if not (moving := [curve for curve in clear if not curve["geometric"]["is_flat"]]):
        ends = ", except right at an end of its range" if clear else ""
        return f"The weight makes no clear difference to the number of {unit}{ends}."
    most = max(moving, key=saving)
    first, second = map(spoken, most["scores"])
    return (
        f"Between {first} and {second}, the best {symbol(most)} takes {saving(most):.0%} fewer "
        f"{unit} than the worst, by the geometric mean."
    )
