"""A race's answer in a few plain sentences."""

from typing import Any

from branchtune._common.numbers import amount, count, duration, flag_duration, times
from branchtune._experiment.plan import Plan

_MAX_DROPPED = 3


def race_answer(tuned: dict[str, Any]) -> list[str]:
    """The recommendation comes first."""
    held_out, budget, gain = tuned["held_out"], tuned["budget"], tuned["verdict"] == "gain"
    baseline = "your own settings" if tuned["own_parameters"] else "SCIP's defaults"
    keep = f"Keep {baseline}:"
    if gain:
        lines = [f"{_speedup(tuned)}.", _against(tuned, baseline), "Changed:"]
        lines += [f"  {change_line(change)}" for change in tuned["changes"]]
        lines += [_slower(tuned)] * (held_out["instances"] > 1) + [_scope(tuned)]
    elif tuned["reason"] == "budget":
        lines = [f"{keep} the budget is too small for a verdict.", too_small(budget, tuned)]
    elif tuned["reason"] == "fault":
        lines = [f"{keep} the fastest setting failed in the final check."]
    elif tuned["reason"] == "no_winner":
        lines = [
            f"{keep} none of the {count(budget['settings_tried'], 'setting')} tried beat them."
        ]
    else:
        lines = [f"{keep} the best setting shows no clear gain.", _unconfirmed(tuned)]
    if tuned["cost"] != "seconds" and tuned["reason"] != "budget":
        lines.append(unfinished(tuned["time_limit"]))
    if left := held_out["pairs_unfinished"]:
        lines.append(f"Left out: {count(left, 'pair')} of solves in which neither finished.")
    if tuned["baseline_fault"]:
        lines.append(f"Warning: with {baseline}, {tuned['baseline_fault']}.")
    for dropped in tuned["dropped"][:_MAX_DROPPED]:
        lines.append(f"Dropped [{'; '.join(dropped['changes'])}]: {dropped['cause']}.")
    if (more := len(tuned["dropped"]) - _MAX_DROPPED) > 0:
        lines.append(f"Dropped {more} more, which tuned.json names.")
    early = budget["spent"] < 0.5 * budget["seconds"] and tuned["reason"] != "budget"
    if tuned["reason"] in ("no_winner", "unconfirmed") and not early:
        lines.append("A larger --budget builds on this run.")
    return [
        *lines,
        f"Tried {count(budget['settings_tried'], 'setting')} in {duration(budget['spent'])} of the "
        f"{duration(budget['seconds'])} of CPU time{', and had nothing left to try' * early}.",
    ]


def unfinished(time_limit: float) -> str:
    return (
        f"SCIP does not finish these models within {duration(time_limit)}, so what is tuned is the "
        "primal-dual integral: how small the gap is, and how soon."
    )


def too_small(budget: dict[str, Any], tuned: dict[str, Any]) -> str:
    solve, advice = budget["baseline_solve"], f"--budget {flag_duration(budget['needed'])}"
    if budget["baseline_finished"] or tuned["cost"] != "seconds":
        return (
            f"A solve takes about {duration(solve)}, so {advice} would do. It builds on this run."
        )
    return (
        f"No solve finished within {duration(solve / 2)}. Use at least {advice}, or a "
        "--time-limit below that, to tune what SCIP reaches by then."
    )


def _models(held_out: dict[str, Any]) -> str:
    if held_out["new_models"]:
        return count(held_out["instances"], "held-out model")
    these = "this model" if held_out["instances"] == 1 else f"these {held_out['instances']} models"
    return f"{these}, with {count(held_out['pairs'], 'fresh seed')}"


def _range(held_out: dict[str, Any]) -> str:
    return f"({times(held_out['speedup_low'])} to {times(held_out['speedup_high'])})"


def _speedup(tuned: dict[str, Any]) -> str:
    held_out = tuned["held_out"]
    better = "faster" if tuned["cost"] == "seconds" else "smaller in the primal-dual integral"
    return f"{times(held_out['speedup'])} times {better} on {_models(held_out)} {_range(held_out)}"


def _unconfirmed(tuned: dict[str, Any]) -> str:
    held_out, what = tuned["held_out"], "time" if tuned["cost"] == "seconds" else "integral"
    ratio, low, high = (times(1 / held_out[f"speedup{end}"]) for end in ("", "_high", "_low"))
    return f"On {_models(held_out)}, its {what} was {ratio} times theirs ({low} to {high})."


def _against(tuned: dict[str, Any], baseline: str) -> str:
    held_out = tuned["held_out"]
    level = f"The range is a {100 * tuned['confidence']:g}% interval."
    if tuned["cost"] != "seconds":
        ours, theirs = ("no solution" if gap is None else f"{gap:.2%}" for gap in held_out["gaps"])
        return f"Median gap at the time limit: {ours} against {theirs} with {baseline}. {level}"
    at_least = "at least " * bool(held_out["stopped"][1])
    return (
        f"{amount(held_out['tuned'])} CPU seconds a solve against {at_least}"
        f"{amount(held_out['baseline'])} with {baseline} (geometric means). {level}"
    )


def change_line(change: dict[str, Any]) -> str:
    parameters = change["parameters"]
    listed = ", ".join(f"{name} = {value}" for name, value in parameters.items())
    return (
        f"{change['change']} ({listed if len(parameters) < 3 else f'{len(parameters)} parameters'})"
    )


def _slower(tuned: dict[str, Any]) -> str:
    models, worse = tuned["held_out"]["models"], "slower" if tuned["cost"] == "seconds" else "worse"
    ratios = {model["instance"]: model["tuned"] / model["baseline"] for model in models}
    worst, slower = max(ratios, key=ratios.__getitem__), sum(r > 1 for r in ratios.values())
    name = worst if isinstance(worst, str) else f"instance {worst}"
    if slower:
        return (
            f"{slower} of {len(models)} models got {worse}; "
            f"the worst is {name}, {times(ratios[worst])} times {worse}."
        )
    return (
        f"No model got {worse}; the smallest gain is {times(1 / ratios[worst])} times, on {name}."
    )


def _scope(tuned: dict[str, Any]) -> str:
    held_out, (low, high) = tuned["held_out"], tuned["variables"]
    left = held_out["unchecked"]
    unchecked = f" The check has no result for {count(left, 'more model')}." if left else ""
    if not held_out["new_models"]:
        these = "this model" if held_out["instances"] + left == 1 else "these models"
        return f"This holds for {these} only. A verdict on new ones takes 10 models.{unchecked}"
    size = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    return f"This holds only for models of about this size ({size} variables).{unchecked}"


def conclude(plan: Plan, tuned: dict[str, Any]) -> list[str]:
    return [*race_answer(tuned), plan.where_the_answer_is()]
