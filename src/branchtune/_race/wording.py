"""A race's answer, in the units of its goal, and the details that the report adds."""

from branchtune._common.numbers import (
    aligned,
    amount,
    at_most,
    count,
    duration,
    flag_duration,
    times,
)
from branchtune._compare.goals import INTEGRAL, OBJECTIVE_GAP, SECONDS, Goal
from branchtune._compare.wording import better_and_worse, in_units, in_words, measured, until
from branchtune._race.profile import diagnosis_lines
from branchtune._race.verdict import Evidence, RaceVerdict, Worth, has_confirmed_rule, leading

_MAX_WARNINGS = 5
_LIMITED_SOLVES = 60
"""A time limit is advised that lets the budget buy this many."""


def race_answer(verdict: RaceVerdict) -> list[str]:
    """The recommendation, a table of its changes, and the warnings."""
    tuned = leading(verdict)
    if has_confirmed_rule(verdict):
        lines = [_gain(tuned)[0], *aligned(_both_answers(verdict))]
        lines += aligned(_changes_of_both(verdict))
    elif tuned["verdict"] == "gain":
        lines = [_gain(tuned)[0], *aligned(_changes(tuned["changes"])), *_on_the_rule(verdict)]
    else:
        why, *advice = _no_gain(tuned)
        lines = [f"Keep {_baseline(tuned)}: {why}", *advice]
    warnings = [f"Warning: {line}" for line in _warnings(tuned)]
    return lines + at_most(_MAX_WARNINGS, warnings, "The report has {} more.")


def race_details(verdict: RaceVerdict) -> list[str]:
    """The answer in whole sentences, for the report."""
    tuned = leading(verdict)
    held_out, budget = tuned["held_out"], tuned["budget"]
    if tuned["verdict"] == "gain":
        lines = [*_gain(tuned), *_on_the_rule(verdict)]
        if held_out["new_models"]:
            lines.append(_scope(held_out))
        if held_out["instances"] > 1 and not _losers(held_out):
            lines.append(_worst(tuned))
    else:
        why, *advice = _no_gain(tuned)
        lines = [f"Keep {_baseline(tuned)}: {why}", *advice]
    lines += diagnosis_lines(**tuned["diagnosis"])
    lines += [f"Warning: {line}" for line in _warnings(tuned)]
    if tuned["build"]:
        lines.append(f"Building a model takes {amount(budget['build_seconds'] or 0)} s on top.")
    chosen = " that --budget auto chose" if budget["automatic"] else ""
    return [
        *lines,
        f"Tried {count(budget['settings_tried'], 'setting')} in {duration(budget['spent'])} of the "
        f"{duration(budget['seconds'])} of CPU time{chosen}.",
    ]


def _baseline(tuned: RaceVerdict) -> str:
    return "your own settings" if tuned["own_parameters"] else "SCIP's defaults"


def _changes(changes: list[Worth]) -> list[list[str]]:
    rows = [[c["change"], worth(c) if c["measured"] else "not measured"] for c in changes]
    return [["Change", "Worse without it"], *rows]


def _both_answers(tuned: RaceVerdict) -> list[list[str]]:
    with_rule = tuned["with_rule"]
    better, _ = better_and_worse(tuned["cost"])
    assert with_rule is not None
    added, is_gain = with_rule["over_parameters"], tuned["verdict"] == "gain"
    plain = _speedup(tuned["held_out"]) if is_gain else "no confirmed gain"
    rows = [
        ["Answer", f"Times {better}", "Than tuned.set"],
        ["with a rule: attach or tuned.py", _speedup(with_rule["held_out"]), _speedup(added)],
        ["parameters alone: tuned.set", plain, ""],
    ]
    return rows if added else [row[:2] for row in rows]


def _speedup(found: Evidence | None) -> str:
    if found is None:
        return ""
    low, high = times(found["speedup_low"]), times(found["speedup_high"])
    return f"{times(found['speedup'])} ({low} to {high})"


def _changes_of_both(tuned: RaceVerdict) -> list[list[str]]:
    """Each change, with the answers that have it. Only the rule's setting is taken apart."""
    _, *rows = _changes(leading(tuned)["changes"])
    worths = {row[0]: row[1] for row in rows}
    plain = [change["change"] for change in tuned["changes"] if tuned["verdict"] == "gain"]
    table = [["Change", "In", "Worse without it"]]
    for name in dict.fromkeys([*worths, *plain]):
        where = "tuned.set" if name not in worths else "both" if name in plain else "tuned.py"
        table.append([name, where, worths.get(name, "not measured")])
    return table


def _on_the_rule(tuned: RaceVerdict) -> list[str]:
    """What the check found of a rule, beside a gain with or without it."""
    with_rule = tuned["with_rule"]
    if with_rule is None:
        return []
    rule, added = f"the branching rule {with_rule['rule']}", with_rule["over_parameters"]
    if has_confirmed_rule(tuned):
        needs = f"That needs {rule}, which attach and tuned.py give."
        if added is None:
            return [
                f"{needs} Parameters alone show no confirmed gain, so tuned.set changes nothing."
            ]
        plain = _speedup(tuned["held_out"])
        changes = "; ".join(change["change"] for change in tuned["changes"])
        return [
            f"{needs} tuned.set has parameters alone: {changes}.",
            f"They gain a factor of {plain}, and the setting with the rule {_speedup(added)} more.",
        ]
    if added is None:
        return [f"A setting with {rule} was checked too, and showed no confirmed gain."]
    factor, low, high, word = in_words(added, tuned["cost"])
    return [
        f"A setting with {rule} was {factor} times {word} than that ({low} to {high}), "
        "which is no confirmed gain."
    ]


def _warnings(tuned: RaceVerdict) -> list[str]:
    held_out = tuned["held_out"]
    lines = list(tuned.get("warnings", []))
    if tuned["with_rule"] and tuned["with_rule"]["changes"] == tuned["changes"]:
        lines += tuned["with_rule"]["remarks"]
    if tuned["baseline_fault"]:
        lines.append(f"with {_baseline(tuned)}, {tuned['baseline_fault']}.")
    if tuned["cost"] == INTEGRAL and tuned["reason"] != "budget":
        lines.append(unfinished(tuned["time_limit"]))
    if cut_off := held_out["pairs_cut_off"]:
        lines.append(
            f"In {count(cut_off, 'pair')} the best setting ran out of time. Each counts against it."
        )
    if tuned["verdict"] == "gain":
        lines += _limits_of_a_gain(tuned)
    return lines + [f"Dropped [{'; '.join(d['changes'])}]: {d['cause']}." for d in tuned["dropped"]]


def _limits_of_a_gain(tuned: RaceVerdict) -> list[str]:
    held_out, gap, lines = tuned["held_out"], Goal.parse(tuned["goal"]).gap, []
    if not held_out["new_models"]:
        these = (
            "this model" if held_out["instances"] + held_out["unchecked"] == 1 else "these models"
        )
        lines.append(
            f"This holds for {these} only. A verdict on new ones needs 5 to hold out, of 10."
        )
    if held_out["instances"] > 1 and _losers(held_out):
        lines.append(_worst(tuned))
    if any(change["change"] == "heuristics: off" for change in tuned["changes"]):
        lines.append(
            "With heuristics off, a solve that you stop at a deadline may have no solution. "
            "To tune for a deadline, use --goal objective."
        )
    if gap and tuned["cost"] == SECONDS:
        lines.append(f"To stop at that gap, set limits/gap = {gap:g} yourself.")
    if unchecked := held_out["unchecked"]:
        lines.append(f"The check ended without a result for {count(unchecked, 'more model')}.")
    return lines


def unfinished(time_limit: float) -> str:
    return (
        f"SCIP does not finish these models within {duration(time_limit)}, so what is tuned is the "
        "primal-dual integral: how small the gap is, and how soon."
    )


def _gain(tuned: RaceVerdict) -> list[str]:
    """The headline, and the costs behind it."""
    held_out, goal, baseline = tuned["held_out"], Goal.parse(tuned["goal"]), _baseline(tuned)
    factor, low, high, _ = in_words(held_out, tuned["cost"])
    ours, theirs = in_units(tuned, held_out["tuned"]), in_units(tuned, held_out["baseline"])
    where, level = _models(held_out), f"{100 * tuned['confidence']:g}% interval"
    if tuned["cost"] == SECONDS:
        at_least = "at least " if held_out["stopped"][1] else ""
        return [
            f"{at_least.capitalize()}{factor} times faster{until(goal)} on {where} "
            f"({level}: {low} to {high}).",
            f"A solve takes {ours} CPU seconds, against {at_least}{theirs} with {baseline} "
            "(geometric means).",
        ]
    if tuned["cost"] == INTEGRAL:
        ours, theirs = ("unknown" if gap is None else f"{gap:.2%}" for gap in held_out["gaps"])
        return [
            f"The primal-dual integral is {factor} times smaller on {where} "
            f"({level}: {low} to {high}).",
            f"The median gap at the time limit is {ours}, against {theirs} with {baseline}.",
        ]
    other = "bound" if tuned["cost"] == OBJECTIVE_GAP else "solution"
    own, others = held_out["no_solution"]
    return [
        f"The {measured(tuned)} falls from {theirs} to {ours} on {where}, which is {factor} times "
        f"smaller ({level}: {low} to {high}).",
        f"The gap is to the best {other} that either this setting or {baseline} found.",
        *([f"Solves with no solution: {own}, against {others} before."] if own or others else []),
    ]


def _no_gain(tuned: RaceVerdict) -> list[str]:
    held_out, budget, reason = tuned["held_out"], tuned["budget"], tuned["reason"]
    was_needed = budget["spent"] > budget["seconds"] / 2
    more = ["A larger --budget builds on this run."] if was_needed else []
    if reason == "budget":
        return ["the budget is too small for a verdict.", _advice(tuned)]
    if reason == "own_limit":
        return [
            f"your own limit stops each solve short of the goal ({budget['baseline_status']}).",
            "Lift it, or tune what is reached by then: --goal objective with a --time-limit.",
        ]
    if reason == "crashed":
        return ["SCIP crashed on these models before anything was changed."]
    if reason == "fault":
        return ["the best setting gave a wrong answer or crashed in the check."]
    if reason == "idle":
        return ["the best setting has a branching rule that the check never needed.", *more]
    if reason == "no_winner":
        return [f"none of the {count(budget['settings_tried'], 'setting')} tried is better.", *more]
    is_loss, (factor, low, high, word) = held_out["speedup"] < 1, in_words(held_out, tuned["cost"])
    return [
        f"the best setting was {word} in the check."
        if is_loss
        else "the best setting shows no clear gain.",
        f"On {_models(held_out)}, it was {factor} times {word} "
        f"({100 * tuned['confidence']:g}% interval: {low} to {high}).",
        *more,
    ]


def _advice(tuned: RaceVerdict) -> str:
    budget = tuned["budget"]
    solve, advice = budget["baseline_solve"], f"--budget {flag_duration(budget['needed'])}"
    if budget["baseline_finished"] or tuned["cost"] != SECONDS:
        return f"A solve takes about {duration(solve)}. Run again with {advice}: nothing is lost."
    limit = flag_duration(budget["seconds"] / _LIMITED_SOLVES)
    return (
        f"No solve finished within {duration(solve / 2)}. Use at least {advice}. Or keep this "
        f"budget and add --time-limit {limit}, to tune how far SCIP gets by then."
    )


def _models(held_out: Evidence) -> str:
    if held_out["new_models"]:
        return count(held_out["instances"], "held-out model")
    these = "this model" if held_out["instances"] == 1 else f"these {held_out['instances']} models"
    return f"{these}, with {count(held_out['pairs'], 'fresh seed')}"


def worth(change: Worth) -> str:
    """How many times worse the setting is without this change."""
    factor = times(change["slower_without"])
    low, high = times(change["slower_without_low"]), times(change["slower_without_high"])
    if change["at_least"] and low == high:  # every solve without it was stopped
        return f"at least {factor} times"
    return f"{factor} times ({low} to {high}{' or more' if change['at_least'] else ''})"


def _losers(held_out: Evidence) -> int:
    return sum(model["speedup"] < 1 for model in held_out["models"])


def _worst(tuned: RaceVerdict) -> str:
    models = tuned["held_out"]["models"]
    _, worse = better_and_worse(tuned["cost"])
    worst = min(models, key=lambda model: model["speedup"])
    name = (
        worst["instance"] if isinstance(worst["instance"], str) else f"instance {worst['instance']}"
    )
    if losers := _losers(tuned["held_out"]):
        return (
            f"{losers} of {len(models)} models got {worse}; "
            f"the worst is {name}, {times(1 / worst['speedup'])} times {worse}."
        )
    return f"No model got {worse}; the smallest gain is {times(worst['speedup'])} times, on {name}."


def _scope(held_out: Evidence) -> str:
    low, high = held_out["variables"]
    size = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    scope = f"This holds only for models of about this size ({size} variables)."
    missed = 0.8 ** held_out["instances"]
    if missed < 0.05:
        return scope
    return (
        f"{scope} So few cannot show a rare slowdown: one on a fifth of such models would be "
        f"missed {missed:.0%} of the time."
    )
