"""SCIP's parameters: our presets, checks on those that a user names, and settings files."""

import re
import sys
import tempfile
from collections.abc import Collection, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import Field, field_validator
from pyscipopt import SCIP_PARAMSETTING, Model

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.numbers import at_most
from branchtune._common.section import Section, whole
from branchtune._models.reading.unpack import as_plain_bytes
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
    """The parameters that SCIP's `set separating emphasis fast` and the like stand for."""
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
    """The parameters that it takes although branchtune usually sets them."""

    @field_validator("parameters")
    @classmethod
    def _valid_parameters(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {name: checked(name, value, cls.allowed) for name, value in given.items()}


TIME_LIMIT = "limits/time"

_MAX_BYTES = 2**22
_MISSPELT = 0.9
"""A name that is this similar to one of SCIP's differs from it in a letter or two."""
_ENTRY = re.compile(r'([^\s=]+)\s*=\s*(?:"([^"]*)"|([^\s#]+))(?:\s+fix)?\s*(?:#.*)?')


def read_settings(path: Path) -> dict[str, Value]:
    """A name that this SCIP lacks is skipped with a warning, as SCIP does, since the file may be
    for another version. One that is plainly a misspelling is refused."""
    try:
        with path.expanduser().open("rb") as file:
            if len(raw := file.read(_MAX_BYTES + 1)) > _MAX_BYTES:
                raise ValueError("is too large for a settings file")
        lines = as_plain_bytes(raw).decode(errors="replace").split("\n")
    except (OSError, ValueError) as error:
        raise BranchtuneError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    entries = [
        (n, line.strip()) for n, line in enumerate(lines, 1) if line.partition("#")[0].strip()
    ]
    # In a file that lists every parameter, only those that differ are the user's own.
    is_dump = len(entries) > len(defaults()) / 2
    found, foreign = dict[str, Value](), list[str]()
    for number, line in entries:
        try:
            if line.lower().startswith("emphasis"):
                found = _with_emphasis(found, line.partition("#")[0].strip().lower())
            elif (name := _foreign_name(line, is_dump)) is not None:
                foreign.append(name)
            else:
                found |= _parameters(line, is_dump)
        except ValueError as error:
            raise BranchtuneError(f"{path}: line {number}: {error}") from None
    if foreign:
        names = ", ".join(at_most(3, foreign))
        print(f"Warning: {path}: skipped what this SCIP does not know: {names}.", file=sys.stderr)
    return found


def _foreign_name(line: str, is_dump: bool) -> str | None:
    """The line's parameter, if that belongs to another version of SCIP or to a plugin."""
    name = entry[1] if (entry := _ENTRY.fullmatch(line)) else ""
    if "/" not in name or not defaults().keys().isdisjoint({name, name.lower()}):
        return None
    is_misspelt = not is_dump and get_close_matches(name.lower(), defaults(), 1, _MISSPELT)
    return None if is_misspelt else name


def _with_emphasis(found: dict[str, Value], line: str) -> dict[str, Value]:
    """The parameters after a line of emphasis, which may also reset earlier ones."""
    (model := Model()).setParams(found)
    with tempfile.NamedTemporaryFile("w") as file, captured_output() as output:
        print(line, file=file, flush=True)
        with suppress(Exception):  # PySCIPOpt raises plain ones
            model.readParams(file.name)
        output.seek(0)
        if re.search(rb"(?i)\b(error|warning|unknown)\b", output.read()):
            raise ValueError(f"SCIP knows no {line[:60]!r}")
    return {name: model.getParam(name) for name in found} | changed(model)


def _parameters(line: str, skip_defaults: bool) -> dict[str, Value]:
    if not (entry := _ENTRY.fullmatch(line)):
        raise ValueError(f"expected a line such as limits/gap = 0.01, not {line[:60]!r}")
    name, text = entry[1], entry[3] or entry[2]
    name = name if name in defaults() else name.lower()
    if skip_defaults and name in defaults() and _is_default(name, text):
        return {}
    return {name: checked(name, text, allowed=SET_BY_US)}


def _is_default(name: str, text: str) -> bool:
    default = defaults()[name]
    if isinstance(default, float):
        return abs(min(float(text), sys.float_info.max) - default) <= 1e-12 * abs(default)
    return text.lower() == str(default).lower()


def as_settings(parameters: Mapping[str, Value]) -> str:
    """The text of a settings file. It has no comment, as OR-Tools refuses one."""
    lines = []
    for name, value in sorted(parameters.items()):
        if isinstance(value, bool):
            value = str(value).upper()
        elif isinstance(value, str) and (len(value) != 1 or name.endswith("name")):
            value = f'"{value}"'
        lines.append(f"{name} = {value}\n")
    return "".join(lines)


LP_CHECKS = ("lp/checkstability", "lp/checkprimfeas", "lp/checkdualfeas")
CheapBranching = Literal["inference", "pscost"]


def quick_parameters(branching: str) -> dict[str, Value]:
    """SCIP's parameters for no strong branching, and no second look at an LP's solution."""
    return {f"branching/{branching}/priority": 10**6, **dict.fromkeys(LP_CHECKS, False)}
