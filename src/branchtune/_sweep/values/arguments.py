"""Checks a sweep's names against the keyword arguments of the user's functions."""

import inspect
from collections.abc import Collection
from functools import partial

from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import call_in_children
from branchtune._rules.scorer import Function, own_scores, require_a_cut_score
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.grid import Sweep
from branchtune._sweep.values.names import SETUP_KEYS, is_argument

Keywords = dict[str, bool]
"""Whether each keyword argument of a function has a default."""


def check_arguments(experiment: SweepExperiment) -> None:
    """Raises for a name that no function takes, and for an argument that gets no value."""
    swept = [name for sweep in experiment.sweeps for name in sweep.values if is_argument(name)]
    try:
        keywords = _keywords_by_function(experiment)
    except BranchtuneError:
        if swept or experiment.arguments:
            raise
        return  # the code may need the machine of a job, which reports it if it fails there too
    # A result's arguments also hold those of the rules that were not taken from it.
    if not any(rule.origin for rule in experiment.setup.rules.values()):
        _require_takers("arguments", experiment.arguments, keywords)
    for sweep in experiment.sweeps_or_fixed:
        called = {name: keywords[name] for name in _called_in(sweep, experiment)}
        names = list(filter(is_argument, sweep.values))
        _require_takers(f"sweeps[{sweep.name}].values", names, called)
        where = f"sweeps[{sweep.name}]: " if experiment.sweeps else ""
        _require_values(where, [*names, *experiment.arguments], called)


def _called_in(sweep: Sweep, experiment: SweepExperiment) -> list[str]:
    """The names of the user's functions that one sweep calls."""
    names = [experiment.cuts.separated or ""]
    for decision, rule in experiment.setup.rules.items():
        fixed = [name for name, weight in rule.score.items() if weight]
        names += sweep.mixes.get(decision, fixed)
    return own_scores(names)


def _keywords_by_function(experiment: SweepExperiment) -> dict[str, Keywords]:
    """The keyword arguments of each of the user's functions, with whether each has a default.

    A child process loads the functions, so that this one runs none of the user's code.
    """
    functions = experiment.setup.functions(experiment.swept)
    if not functions:
        return {}
    [keywords] = call_in_children([partial(_load, functions, experiment)], 1)
    return keywords


def _load(functions: dict[str, Function], experiment: SweepExperiment) -> dict[str, Keywords]:
    """Loads the user's functions, and returns the keyword arguments of each."""
    for name in functions.keys() & {*experiment.cuts.score, *experiment.swept["cuts"]}:
        require_a_cut_score(functions[name])
    # A kind of cut gets the model from us, a score also the candidates, and a comparator two nodes.
    given_by_us = {experiment.cuts.separated: 1, experiment.nodes.compare: 3}
    return {
        name: _keywords(function, given_by_us.get(name, 2)) for name, function in functions.items()
    }


def _keywords(function: Function, given_by_us: int) -> Keywords:
    """A function's keyword arguments, each with whether it has a default.

    The first `given_by_us` positional ones are left out, as branchtune passes those.
    """
    try:
        parameters = list(inspect.signature(loaded := function.load()).parameters.values())
    except ValueError:  # as for many compiled functions
        raise BranchtuneError(f"{function}: Python cannot read the arguments of {loaded}") from None
    return {
        parameter.name: parameter.default is not parameter.empty
        for position, parameter in enumerate(parameters)
        if parameter.kind == parameter.KEYWORD_ONLY
        or (parameter.kind == parameter.POSITIONAL_OR_KEYWORD and position >= given_by_us)
    }


def _require_takers(where: str, names: Collection[str], functions: dict[str, Keywords]) -> None:
    """Raises for a name that is an argument of none of the functions."""
    for name in names:
        if any(name in keywords for keywords in functions.values()):
            continue
        offers = [f"{f} takes {', '.join(keywords) or 'none'}" for f, keywords in functions.items()]
        raise BranchtuneError(
            f"{where}: nothing takes {name!r:.80}. It is no SCIP parameter, none of "
            f"{', '.join(SETUP_KEYS)}, and no keyword argument of your functions"
            + (f" ({'; '.join(offers)})" if offers else "")
        )


def _require_values(where: str, names: Collection[str], functions: dict[str, Keywords]) -> None:
    """Raises for an argument that has no default and gets no value."""
    for function, keywords in functions.items():
        for name, has_default in keywords.items():
            if not has_default and name not in names:
                raise BranchtuneError(
                    f"{where}{function} needs its argument {name!r}; give it a default, "
                    "or set it under the sweep's `values`"
                )
