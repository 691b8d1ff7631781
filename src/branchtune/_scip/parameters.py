"""SCIP's parameters: our presets, and checks on those that a user names."""

from collections.abc import Collection
from contextlib import suppress
from functools import cache
from typing import Any, ClassVar, Literal

from pydantic import Field, field_validator
from pyscipopt import SCIP_PARAMSETTING, Model

from branchtune._common.errors import unknown
from branchtune._common.section import Section, whole
from branchtune._scip.library import captured_output

Value = bool | int | float | str

TOP_PRIORITY = 2**29 - 1
"""The highest that SCIP allows for every kind of plugin."""

HYBRID_WEIGHTS = {
    "efficacy": "cutselection/hybrid/efficacyweight",
    "parallelism": "cutselection/hybrid/objparalweight",
    "directed_cutoff": "cutselection/hybrid/dircutoffdistweight",
    "integral_support": "cutselection/hybrid/intsupportweight",
}

_BARE: dict[str, Value] = {
    "misc/usesymmetry": 0,
    "conflict/enable": False,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    "propagating/dualfix/freq": -1,
    "propagating/vbounds/freq": -1,
    # The rest only saves time.
    "lp/pricing": "s",
    "misc/calcintegral": False,
    "timing/statistictiming": False,
}

SET_BY_US = {
    "limits/nodes": "node_limit",
    "limits/totalnodes": "node_limit",
    "limits/time": "time_limit",
    "randomization/randomseedshift": "repeats",
    "randomization/permutationseed": "repeats",
    "misc/catchctrlc": "its own handling of Ctrl-C",
}


def strip_bare(model: Model) -> None:
    """Leaves plain branch-and-cut, as in the paper's model."""
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    for name, value in _BARE.items():
        with suppress(KeyError):  # a lean model lacks the plugins that these turn off
            model.setParam(name, value)


@cache
def defaults() -> dict[str, Value]:
    return dict(Model().getParams())


def changed(model: Model) -> dict[str, Value]:
    """The model's parameters that differ from SCIP's defaults."""
    return {name: v for name, v in model.getParams().items() if v != defaults().get(name, v)}


def own_plugins(model: Model) -> list[str]:
    """The kinds of plugin that were added to it, by the parameters that they brought."""
    return sorted({name.partition("/")[0] for name in model.getParams().keys() - defaults().keys()})


@cache
def emphasis(part: str, level: str) -> dict[str, Value]:
    """What SCIP's `set separating emphasis fast` and the like stand for."""
    model = Model()
    model.hideOutput()
    setters = {
        "separating": model.setSeparating,
        "heuristics": model.setHeuristics,
        "presolving": model.setPresolve,
    }
    setters[part](getattr(SCIP_PARAMSETTING, level.upper()))
    return changed(model)


def checked(name: str, given: Value, allowed: Collection[str] = ()) -> Value:
    """The value in the parameter's own type. `setParam` alone would turn 2.7 into 2."""
    if name not in defaults():
        raise unknown("SCIP parameter", name, defaults())
    if name in SET_BY_US and name not in allowed:
        raise ValueError(f"{name} is set by branchtune, through {SET_BY_US[name]}")
    kind, text = type(defaults()[name]), str(given)
    text = str(whole(text)) if kind is int else text
    try:
        value: Value = {"true": True, "false": False}[text.lower()] if kind is bool else kind(text)
    except (KeyError, ValueError):
        wanted = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
        raise ValueError(f"{name} takes {wanted}, not {given!r}") from None
    with captured_output():
        try:
            Model().setParam(name, value)
        except (ValueError, TypeError, OverflowError):
            raise ValueError(f"{given!r} is outside the range of {name}") from None
    return value


class Scip(Section):
    preset: Literal["default", "bare"] = Field(description="SCIP as shipped, or stripped bare")
    parameters: dict[str, Value] = Field({}, description="SCIP parameters by name")

    allowed: ClassVar[Collection[str]] = ()
    """Those that it takes although branchtune usually sets them."""

    @field_validator("parameters")
    @classmethod
    def _valid_parameters(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {name: checked(name, value, cls.allowed) for name, value in given.items()}
