"""SCIP's parameters: our presets, checks on those that a user names, and settings files."""

import re
import sys
from collections.abc import Collection, Mapping
from contextlib import suppress
from difflib import SequenceMatcher
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import Field, field_validator
from pyscipopt import SCIP_PARAMSETTING, Model

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.numbers import at_most
from branchtune._common.section import Section, whole
from branchtune._models.reading.text import text_of
from branchtune._scip.library import captured_output
from branchtune._store.files import scratch_folder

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
    """Turns off presolving, heuristics, restarts, conflict analysis and symmetry handling.

    It also turns off two propagators. That leaves plain branch-and-cut, as in the paper's model.
    """
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    for name, value in _BARE.items():
        with suppress(KeyError):  # a lean model lacks the plugins that these turn off
            model.setParam(name, value)


@cache
def defaults() -> dict[str, Value]:
    """The default of each of SCIP's parameters."""
    return dict(Model().getParams())


def changed(model: Model) -> dict[str, Value]:
    """The model's parameters that differ from SCIP's defaults."""
    return {name: v for name, v in model.getParams().items() if v != defaults().get(name, v)}


def own_plugins(model: Model) -> list[str]:
    """The kinds of plugin that the user added to a model, found by their extra parameters."""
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
    """Validates a SCIP parameter, and returns its value in the parameter's own type.

    Raises for an unknown name, a name that branchtune sets itself and is not in `allowed`, and a
    value of the wrong type or out of range. `setParam` alone would turn 2.7 into 2.
    """
    if name not in defaults():
        raise unknown("SCIP parameter", name, defaults())
    if name in SET_BY_US and name not in allowed:
        raise ValueError(f"{name} is set by branchtune, through {SET_BY_US[name]}")
    value = _typed(name, given)
    if not _is_in_range(name, value):
        raise ValueError(f"{given!r} is outside the range of {name}")
    return value


@lru_cache(maxsize=10_000)
def _is_in_range(name: str, value: Value) -> bool:
    """Whether SCIP takes a value for a parameter. Asking needs a new model, which is slow."""
    with captured_output():
        try:
            Model().setParam(name, value)
        except (ValueError, TypeError, OverflowError):
            return False
    return True


def _typed(name: str, given: Value) -> Value:
    """A parameter's value in the type that SCIP has for it."""
    kind = type(defaults()[name])
    text = str(given)
    try:
        if kind is bool:
            return {"true": True, "false": False}[text.lower()]
        if kind is int:
            return int(whole(text))
        return float(text) if kind is float else text
    except (KeyError, ValueError):
        wanted = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
        raise ValueError(f"{name} takes {wanted}, not {given!r}") from None


class Scip(Section):
    """A preset, and the SCIP parameters that are set on top of it."""

    preset: Literal["default", "bare"] = Field(
        description="`default` is SCIP as shipped, and `bare` leaves only branching and cuts"
    )
    parameters: dict[str, Value] = Field(
        {}, description="SCIP's parameters by name, such as `{separating/maxrounds: 5}`"
    )

    allowed: ClassVar[Collection[str]] = ()
    """The parameters that it takes although branchtune usually sets them."""

    @field_validator("parameters")
    @classmethod
    def _valid_parameters(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {name: checked(name, value, cls.allowed) for name, value in given.items()}


TIME_LIMIT = "limits/time"

_MAX_BYTES = 2**22
_ENTRY = re.compile(r'([^\s=]+)\s*=\s*(?:"([^"]*)"|([^\s#]+))(?:\s+fix)?\s*(?:#.*)?')


def read_settings(path: Path) -> dict[str, Value]:
    """The parameters of a settings file.

    A name that this SCIP lacks is skipped with a warning, as SCIP does, since the file may be for
    another version or build. One that is plainly a misspelling is refused.
    """
    lines = enumerate(text_of(path, _MAX_BYTES).split("\n"), 1)
    entries = [(number, line.strip()) for number, line in lines if _without_comment(line)]
    # In a file that lists every parameter, only those that differ are the user's own.
    is_dump = len(entries) > len(defaults()) / 2
    parameters: dict[str, Value] = {}
    skipped = []
    for number, line in entries:
        try:
            if line.lower().startswith("emphasis"):
                parameters = _with_emphasis(parameters, _without_comment(line).lower())
                continue
            name, text = _entry(line)
            if name not in defaults():
                if not is_dump:
                    _refuse_misspelling(name)
                skipped.append(name)
            elif not (is_dump and _is_default(name, text)):
                parameters[name] = checked(name, text, allowed=SET_BY_US)
        except ValueError as error:
            raise BranchtuneError(f"{path}: line {number}: {error}") from None
    if skipped:
        names = ", ".join(at_most(3, skipped))
        print(f"Warning: {path}: skipped what this SCIP does not know: {names}.", file=sys.stderr)
    return parameters


def _without_comment(line: str) -> str:
    return line.partition("#")[0].strip()


def _entry(line: str) -> tuple[str, str]:
    """Splits a settings file's line into the parameter's name, in SCIP's case, and its value."""
    entry = _ENTRY.fullmatch(line)
    if not entry:
        raise ValueError(f"expected a line such as limits/gap = 0.01, not {line[:60]!r}")
    name, quoted, bare = entry.groups()
    return _by_lower_case().get(name.lower(), name), bare or quoted


@cache
def _by_lower_case() -> dict[str, str]:
    return {name.lower(): name for name in defaults()}


def _refuse_misspelling(name: str) -> None:
    """Raises if an unknown parameter name has no slash, or looks like a typo of one of SCIP's.

    Whole names cannot be compared: those of two plugins may differ only in a few letters.
    """
    if "/" not in name:
        raise unknown("SCIP parameter", name, defaults())
    words = name.lower().split("/")
    for lower_case, known in _by_lower_case().items():
        known_words = lower_case.split("/")
        pairs = zip(words, known_words, strict=False)
        differing = [pair for pair in pairs if pair[0] != pair[1]]
        has_slip = (
            len(words) == len(known_words) and len(differing) == 1 and _is_slip(*differing[0])
        )
        has_wrong_slash = "".join(words) == "".join(known_words)
        if has_slip or has_wrong_slash:
            raise ValueError(f"unknown SCIP parameter {name[:80]!r}; did you mean {known!r}?")


def _is_slip(word: str, known: str) -> bool:
    """Whether `word` is a typo of `known`, as `gomroy` is of `gomory`.

    Another plugin's name, such as `zplreader` beside `lpreader`, is not.
    """
    if word[:1] != known[0] or abs(len(word) - len(known)) > 1:
        return False
    if word[-1].isdigit():
        return False  # a variant of a plugin, such as `rins2`
    return SequenceMatcher(None, word, known).ratio() >= 0.8


def _with_emphasis(parameters: dict[str, Value], line: str) -> dict[str, Value]:
    """The parameters after a line of emphasis, which may also reset earlier ones."""
    model = Model()
    model.setParams(parameters)
    with scratch_folder() as folder, captured_output() as output:
        path = folder / "emphasis.set"
        path.write_text(f"{line}\n", encoding="utf-8")
        with suppress(Exception):  # PySCIPOpt raises plain ones
            model.readParams(str(path))
        output.seek(0)
        if re.search(rb"(?i)\b(error|warning|unknown)\b", output.read()):
            raise ValueError(f"SCIP knows no {line[:60]!r}")
    return {name: model.getParam(name) for name in parameters} | changed(model)


def _is_default(name: str, text: str) -> bool:
    """Whether a settings file's value is the parameter's default."""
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
    """Parameters that put SCIP's rule `branching` first, and turn off the checks of LP
    solutions."""
    return {f"branching/{branching}/priority": 10**6, **dict.fromkeys(LP_CHECKS, False)}
