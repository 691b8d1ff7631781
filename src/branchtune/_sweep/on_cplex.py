"""What a sweep may ask for on CPLEX, which has the paper's set-up and no other."""

from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.config import off_is_none
from branchtune._models import Chvatal, Family
from branchtune._models.family import SCIP_AS_SHIPPED
from branchtune._rules.setup import Cuts
from branchtune._sweep.grid import Sweep

SUFFIX = "_cplex"
"""Ends the names of CPLEX's results, so that they never replace SCIP's."""
FREE_EDITION = 1000
"""The most variables, and the most rows, that CPLEX takes without a licence."""

SCIPS_KEYS = {
    "branching": "CPLEX branches by its own rule",
    "nodes": "CPLEX selects nodes by its own rule",
    "scip": "these are SCIP's settings",
    "depth_limit": "it needs a branching rule of ours",
    "give_up_after": "every instance is solved at every weight",
    "quick": "that set-up is SCIP's",
    "quick_branching": "that set-up is SCIP's",
    "baseline_samples": "there is no comparison with SCIP's defaults",
    "scips_rule": "there is no comparison with SCIP's rule",
}
"""The keys that are refused, each with the reason."""
_SWEEPS_KEYS = {"name", "step", "cuts", "values"}
_SCORES = ("efficacy", "parallelism", "directed_cutoff")


def named_for_cplex(name: Any) -> str:
    """The name that an experiment's results have on CPLEX."""
    return str(name).removesuffix(SUFFIX) + SUFFIX


def with_the_papers_setup(given: dict[str, Any]) -> dict[str, Any]:
    """An experiment's config adapted to CPLEX, with branching and node selection left to it.

    It raises for keys that only SCIP takes.
    """
    for key, reason in SCIPS_KEYS.items():
        value = given.get(key)
        # A depth of 0 is a limit. For the other keys, 0 and `off` ask for nothing.
        if (value if key == "depth_limit" else off_is_none(value)) is not None:
            raise ValueError(f"solver: cplex takes no `{key}`, as {reason}")
    keys = {key: value for key, value in given.items() if key not in SCIPS_KEYS}
    keys |= {key: SCIP_AS_SHIPPED[key] for key in ("branching", "nodes", "scip")}
    keys["baseline_samples"] = 0
    keys.setdefault("node_limit", None)  # as the paper states none
    keys.setdefault("unfinished", "counted")
    if "name" in keys:
        keys["name"] = named_for_cplex(keys["name"])
    return keys


def refuse_other_setups(family: Family, cuts: Cuts, sweeps: list[Sweep], cost: str) -> None:
    """Raises for the first key that asks for more than the paper's set-up."""

    def refuse(what: str, instead: str) -> None:
        raise ValueError(f"solver: cplex takes no {what}, only {instead}")

    if not isinstance(family, Chvatal):
        refuse(f"family {family.family}", "chvatal and reverse_chvatal")
    if cuts.candidates != "extended_cover":
        refuse(f"`cuts.candidates: {cuts.candidates}`", "extended_cover")
    for key in cuts.model_dump(exclude_defaults=True, exclude={"candidates", "score", "per_node"}):
        refuse(f"`cuts.{key}`", "`score` and `per_node`")
    for sweep in sweeps:
        for key in sweep.model_dump(exclude_defaults=True, exclude=_SWEEPS_KEYS):
            refuse(f"sweep of `{key}`", "those of `cuts`")
        for name in sorted(sweep.values.keys() - {"cuts.per_node"}):
            refuse(f"values for `{name}`", "those for `cuts.per_node`")
    swept = [score for sweep in sweeps for score in sweep.cuts]
    for score in [*cuts.score, *swept]:
        if score not in _SCORES:
            refuse(f"score {score}", ", ".join(_SCORES))
    if cost not in ("nodes", "lp_iterations"):
        refuse(f"`cost: {cost}`", "nodes and lp_iterations")


def installed_version() -> str:
    """The name and version of CPLEX. It raises if none is installed."""
    try:
        from branchtune._cplex.solve import version
    except ModuleNotFoundError as error:
        raise BranchtuneError(
            f"solver: cplex needs the package cplex ({error}); `pip install cplex` gets the free "
            "edition"
        ) from None
    return version()


def lacking_licence(family: Family) -> str | None:
    """An error message if the installed CPLEX's licence is too small for the instances, or None."""
    version = installed_version()
    assert isinstance(family, Chvatal)
    variables, rows = family.items * family.knapsacks, family.items + family.knapsacks
    if max(variables, rows) <= FREE_EDITION:
        return None
    from branchtune._cplex.solve import is_licensed_for

    if is_licensed_for(variables, rows):
        return None
    return (
        f"needs a CPLEX licence. It has {variables:,} variables and {rows:,} rows, and the free "
        f"edition of {version} takes {FREE_EDITION:,} of each."
    )
