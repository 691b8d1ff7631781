"""What a sweep says in the terminal, before and after."""

from branchtune._common.numbers import count
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.verdict import SweepVerdict
from branchtune._sweep.wording.curves import curves_answer, is_about_curves
from branchtune._sweep.wording.tuning import sweep_answer


def announce(plan: SweepPlan) -> list[str]:
    noun = "model" if plan.survey.identities else "instance"
    lines = [f"{count(len(plan.identities), noun)}. {_work(plan)}"]
    if not plan.is_current() and (redone := plan.redone()):
        why = "; ".join(plan.changes()) or "what was stored is missing or damaged" + (
            ", or has no bounds" if plan.experiment.is_about_gaps else ""
        )
        lines.append(f"Solving {count(len(redone), noun)} again, because {why}.")
    return lines


def _work(plan: SweepPlan) -> str:
    experiment = plan.experiment
    if plan.is_current() or not plan.pending:
        return "All are solved already."
    untouched = sum(task.baseline for task in plan.pending)
    grid = (len(plan.pending) - untouched) * plan.points
    shares = (
        experiment.reuse
        and plan.points > 1
        and (
            not experiment.cuts.is_left_to_scip
            or any(s.branching or s.nodes for s in experiment.sweeps)
        )
    )
    planned = f"{grid:,} grid points (which share solves)" if shares else f"{grid:,} solves"
    done = len(plan.identities) - len({task.instance for task in plan.pending})
    stored = f"{done:,} solved already. " if done else ""
    return f"{stored}Planned: {planned}, and {untouched:,} solves with SCIP's defaults."


def answer(tuned: SweepVerdict) -> list[str]:
    return curves_answer(tuned) if is_about_curves(tuned) else sweep_answer(tuned)


def conclude(plan: SweepPlan, tuned: SweepVerdict) -> list[str]:
    first, *rest = answer(tuned)
    if is_about_curves(tuned):
        return [f"{first} See {plan.folder.parent / 'figures' / plan.folder.name}.pdf", *rest]
    return [first, *rest, plan.where_the_answer_is(tuned["verdict"] == "gain")]
