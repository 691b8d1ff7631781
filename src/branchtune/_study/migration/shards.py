"""Takes over a sweep's shards."""

from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from branchtune._rules.outcome import TIMED_OUT, Outcome
from branchtune._rules.solve import Limits
from branchtune._sharing import Chooser
from branchtune._study.migration import faults
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.shards import Shard, Task, piece_from_json, shard_path, unpacked, write_shard

_FIELDS = (
    *("nodes", "lp_iterations", "status", "objective", "verified"),
    *("bound", "gap", "root_bound", "cuts"),
)
"""An outcome was a list of these, of which early releases had only the first ones."""


@dataclass(frozen=True)
class _OldShard(Shard):
    unmeasured: dict[str, str] = field(default_factory=dict)
    """The costs that its outcomes do not have, each with the reason."""


def lacking_the_cost(plan: SweepPlan) -> dict[Path, str]:
    """The converted shard files that lack the dual bounds for a gap cost, each with the reason."""
    if not plan.experiment.is_about_gaps or not (plan.folder / "shards").exists():
        return {}
    lacking = {}
    for limits, task in product(plan.all_limits, plan.tasks):
        for path in (shard_path(plan.folder, key) for key in plan.under(limits, task).keys):
            if reason := unpacked(path).get("unmeasured", {}).get(plan.experiment.cost):
                lacking[path] = reason
    return lacking


def take_over(plan: SweepPlan, old: Path) -> list[str]:
    """Converts a sweep's old shards in the folder `old`, and returns why any were dropped."""
    stored: dict[tuple[Task, Limits], Path] = {}
    for limits, planned in product(plan.all_limits, plan.tasks):
        task = plan.under(limits, planned)
        for path in (old / f"{key}.json.gz" for key in task.keys):
            if path.exists():
                stored.setdefault((task, limits), path)
    if not stored:
        return []
    unseen_input = faults.of_the_code(
        plan, [(plan.experiment.setup, Chooser(plan.experiment.every_score))]
    )
    reasons = set()
    for (task, limits), path in stored.items():
        content = unpacked(path)
        if content.get("key") == path.name.removesuffix(".json.gz"):
            runs_code = not task.baseline or plan.family.builder
            reason = unseen_input if runs_code else None
            reason = reason or _fault(plan, task, limits, content)
            if reason:
                reasons.add(reason)
            else:
                write_shard(plan.folder, task, _shard(plan, task, content))
        path.unlink(missing_ok=True)
    return sorted(reasons)


def _shard(plan: SweepPlan, task: Task, content: dict[str, Any]) -> Shard:
    """A task's result, from its content in format version 1."""
    rows = [dict(zip(_FIELDS, values, strict=False)) for values in content["outcomes"]]
    unmeasured = {}
    if any(row.get("cuts") is None for row in rows if row["status"] != "given_up"):
        unmeasured = dict.fromkeys(("gap", "root_gap"), "what was stored has no bounds")
    elif any(map(_has_the_final_bound, rows)):
        unmeasured = {"root_gap": "`root_bound` was the final bound in some stored solves"}
    elif content.get("revision", 1) == 1 and _may_restart(plan, task):
        unmeasured = {"root_gap": "`cuts` and `root_bound` now allow for restarts"}
    timed = zip(rows, content["seconds"], strict=True)
    return _OldShard(
        outcomes=[Outcome(**_corrected(row), seconds=seconds) for row, seconds in timed],
        answers=content["answers"],
        pieces=[[_piece(*piece) for piece in sweep] for sweep in content["pieces"]],
        solves=content["solves"],
        cpu_seconds=content["cpu_seconds"],
        second_opinion=content.get("second_opinion"),
        seen=content.get("seen"),
        unmeasured=unmeasured,
    )


def _piece(low: str, high: str, with_low: bool, with_high: bool, values: list[Any]) -> Any:
    """One interval of an exact sweep with its outcome, from its fields in format version 1."""
    row = _corrected(dict(zip(_FIELDS, values, strict=False)))
    return piece_from_json(low, high, with_low, with_high, row)


def _has_the_final_bound(row: dict[str, Any]) -> bool:
    """Whether an old solve's `root_bound` may really be its final dual bound.

    Early releases stored the final one where the root was cut off.
    """
    has_ended = row["status"] not in ("node_limit", TIMED_OUT, "given_up")
    return has_ended and row["nodes"] > 1 and "bound" in row and row["root_bound"] == row["bound"]


def _corrected(row: dict[str, Any]) -> dict[str, Any]:
    """An old solve's row, with `root_bound` cleared if it may be the final dual bound."""
    return row | {"root_bound": None} if _has_the_final_bound(row) else row


def _may_restart(plan: SweepPlan, task: Task) -> bool:
    """Whether SCIP's restarts were enabled in a task's solves."""
    return task.baseline or plan.experiment.scip.preset == "default"


def _fault(plan: SweepPlan, task: Task, limits: Limits, content: dict[str, Any]) -> str | None:
    """Why a shard's trees or rows are wrong, if they are."""
    experiment, setup = plan.experiment, plan.setup_of(task)
    limit = limits.seconds or 0
    rows = [dict(zip(_FIELDS, values, strict=False)) for values in content["outcomes"]]
    timed = zip(rows, content["seconds"], strict=True)
    if any(row["status"] == TIMED_OUT and seconds < 0.9 * limit for row, seconds in timed):
        return "a time limit now counts CPU time"
    if content.get("revision", 1) == 1 and (reason := _early_fault(plan, task, rows)):
        return reason
    swept = {} if task.baseline else experiment.swept
    scores = set(swept.get("branching") or setup.branching.weights())
    decisions = [decision for decision, names in swept.items() if names]
    return faults.of_a_setup(setup, scores, decisions) or faults.of_a_model(
        plan, task.instance, setup, has_branching_rule=scores != {"scip"}
    )


def _early_fault(plan: SweepPlan, task: Task, rows: list[dict[str, Any]]) -> str | None:
    """Why a shard from before commit b3ef768 is invalid, or None if no bug of then affects it."""
    experiment = plan.experiment
    # A restart shows only where the last root ended the solve, after an earlier one.
    has_restarted = any(row.get("cuts") == 0 and _has_the_final_bound(row) for row in rows)
    if has_restarted and _may_restart(plan, task) and not experiment.has_knapsacks:
        return "`cuts` and `root_bound` now allow for restarts"
    if task.baseline:
        return None
    cuts = experiment.cuts
    branching = set(experiment.swept["branching"] or experiment.branching.score)
    offers_cuts = cuts.candidates not in ("scip", "none")
    has_ties = offers_cuts or branching not in ({"scip"}, {"lightest_item"})
    sums_pseudo_costs = (
        "pseudo_cost" in branching and experiment.branching.candidates != "variables"
    )
    has_global_gomory = (cuts.candidates, cuts.scope) == ("chvatal_gomory", "global")
    reasons = {
        "repeats now reorder ties": task.repeat and has_ties,
        "each solve now has your score to itself": experiment.scores(),
        "`pseudo_cost` no longer favours what is integral": sums_pseudo_costs,
        "the cutoff product now works on >= rows": experiment.departures
        and cuts.candidates == "scip",
        "global Chvátal-Gomory cuts now stay": has_global_gomory,
        "`reading/*` parameters are now obeyed": faults.were_ignored(experiment.scip.parameters),
    }
    return next((reason for reason, applies in reasons.items() if applies), None)
