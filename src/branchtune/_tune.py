"""The commands `tune`, `compare` and `learn`, from Python."""

import inspect
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pyscipopt import Model

from branchtune._commands.requests import CALLER, Request, comparing, learning, tuning
from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import call_in_children
from branchtune._common.section import as_user_error
from branchtune._models.module_state import state_of
from branchtune._models.user_code import UserFunction
from branchtune._models.workspace import load_afresh
from branchtune._rules.spelling import parameters_of
from branchtune._scip.export import export_all
from branchtune._scip.parameters import Value
from branchtune._store.files import write_text
from branchtune._store.keys import digest
from branchtune._store.results import Results

_INPUTS = Path("results", ".inputs")
MAX_MODELS = 100_000


def tune(
    models: str | PathLike[str] | Iterable[Model],
    budget: str | float | None = None,
    *,
    goal: str | None = None,
    time_limit: str | float | None = None,
    settings: str | PathLike[str] | Mapping[str, Value] | None = None,
    build: str | Callable[[Path], Model] | None = None,
    name: str | None = None,
    **options: Any,
) -> Results:
    """Finds the parameters and the branching rule that serve some models best.

    Like `branchtune tune`, it writes `config.yaml` and `results/` in the working directory. A
    second call builds on what is there. Progress goes to `sys.stderr`.

    Args:
        models: A folder of models, one model file, a glob, or a list of paths or of
            `pyscipopt.Model`.
        budget: CPU time for all solves, such as `"10m"`, `600` or `"auto"`, the default.
        goal: `"time"`, `"gap=1%"`, `"first-solution"`, `"objective"`, `"bound"` or
            `"primal-integral"`.
        time_limit: For one solve.
        settings: Your own parameters, which stay fixed: a SCIP settings file or a dict.
        build: A function that makes a `pyscipopt.Model` of each file, or its address, such as
            `"my_model.py:build"`. It has to be at the top level of a file.
        name: Of the folder under `results/`. The default follows the models.
        **options: The command's other options, such as `cores=4`, `without="rules"` or
            `profile="slurm"`. One of the sweep's, such as `step=0.25`, sweeps cut weights instead.

    Returns:
        The results, which print as the verdict.

    Raises:
        BranchtuneError: For a mistake in the input, or if the run fails.

    Example:
        >>> results = branchtune.tune("models", budget="10m", goal="gap=1%")
        >>> print(results)
        >>> branchtune.attach(model, results)
    """
    options |= {"budget": budget, "goal": goal, "time_limit": time_limit, "settings": settings}
    return _run(tuning, models, options | {"build": build, "name": name})


def compare(models: Any, *contenders: Any, **options: Any) -> Results:
    """Times each contender against the first, as `branchtune compare` does, and with its options.

    A contender is a word of the command, a dict of parameters and rules such as
    `{"branching": my_score}`, or what `tune` or `learn` returned. The table is `compared`.
    """
    is_one_list = len(contenders) == 1 and isinstance(contenders[0], list)
    listed = contenders[0] if is_one_list else list(contenders)
    return _run(comparing, models, options | {"contenders": listed})


def learn(models: Any, budget: str | float | None = None, **options: Any) -> Results:
    """Learns the weights of a rule, as `branchtune learn` does, and with its options.

    Example:
        >>> results = branchtune.learn("models", "15m", settings={"separating/maxrounds": 0})
        >>> branchtune.attach(model, results)
    """
    return _run(learning, models, options | {"budget": budget})


def _plain(given: Any) -> Any:
    """An argument as a config holds it: with paths as text, and functions as their addresses."""
    if isinstance(given, Mapping):
        return {_plain(key): _plain(value) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [_plain(item) for item in given]
    if isinstance(given, Results | PathLike):
        return os.fspath(given.folder if isinstance(given, Results) else given)
    if callable(given):
        return _address(given)
    return given.item() if isinstance(given, np.generic) else given


def _address(function: Callable[..., Any]) -> str:
    """The `file.py:function` by which jobs can load a function."""
    address = UserFunction.find(function)
    if address is None:
        raise BranchtuneError(
            "a rule or `build` should be a function at the top level of a .py file, as other "
            "processes call it. In a notebook, start its cell with `%%writefile my_model.py`"
        )
    _require_the_files_values(function, address)
    return str(address)


def _require_the_files_values(function: Callable[..., Any], address: UserFunction) -> None:
    """Refuses a function whose global variables differ from what its file sets, as jobs import the
    file anew."""

    def as_jobs_see_it() -> dict[str, str]:
        os.environ[CALLER] = str(os.getpid())
        sys.modules.pop(address.file.stem, None)
        load_afresh()
        return state_of(inspect.unwrap(address.load()))

    here = state_of(function)
    if not here:
        return
    [in_the_file] = call_in_children([as_jobs_see_it], 1)
    if changed := sorted(name for name in here if here[name] != in_the_file.get(name)):
        raise BranchtuneError(
            f"{address}: `{changed[0]}` is not what its file sets, and other processes would use "
            "the file's. Save it, and load it there. If the file's value is the one that you "
            f"mean, pass {str(address)!r} in place of the function"
        )


def _first_models(models: Iterator[Any], samples: int) -> Iterator[Any]:
    """The first `samples` models of an iterator that may be endless, or all of its items if they
    are paths, so that a sample can be drawn from them."""
    first = list(islice(models, samples))
    return chain(first, models) if _are_paths(first) else iter(first)


def _are_paths(models: list[Any]) -> bool:
    return bool(models) and all(isinstance(model, str | PathLike) for model in models)


def _as_files(models: Any) -> tuple[str | list[Any], dict[str, Value]]:
    """Returns paths as they are, or writes `pyscipopt.Model` objects to a folder and returns that,
    together with the SCIP parameters that the models share."""
    listed = list(islice(models, MAX_MODELS + 1)) if isinstance(models, Iterable) else [models]
    if len(listed) > MAX_MODELS:
        raise BranchtuneError(f"models: are more than the limit of {MAX_MODELS:,}")
    if _are_paths(listed):
        return listed, {}
    if not listed or not all(isinstance(model, Model) for model in listed):
        raise BranchtuneError("models: should be a folder, or a list of paths or pyscipopt.Model")
    texts, parameters = export_all(listed)
    folder = _INPUTS / f"models_{digest(texts)[:8]}"
    for number, text in enumerate(texts):
        write_text(folder / f"{number}.cip", text)
    return str(folder), parameters


def _run(request_for: Callable[..., Request], models: Any, options: dict[str, Any]) -> Results:
    """Runs `tune`, `compare` or `learn`, whose request `request_for` builds, and returns the
    results."""
    if os.environ.get(CALLER):
        raise RuntimeError(
            "this file is imported for its functions, so put the call to branchtune under "
            '`if __name__ == "__main__":`'
        )
    if not (isinstance(models, str | PathLike | Mapping) or callable(models)):
        if isinstance(models, Iterator) and options.get("samples"):
            models = _first_models(models, int(options["samples"]))
        models, parameters = _as_files(models)
        if parameters:
            with as_user_error("settings"):
                options["settings"] = parameters | parameters_of(options.get("settings") or {})
    request = request_for(_plain(models), **_plain(options))
    _carry_out_apart(request)
    if request.launch.dry_run:
        return None  # type: ignore[return-value]
    return Results(request.folder.absolute())


def _carry_out_apart(request: Request) -> None:
    """Carries a request out in its own process, as Snakemake takes over signals and streams."""
    with subprocess.Popen(
        [sys.executable, "-m", "branchtune._commands", request.saved()],
        env={**os.environ, CALLER: str(os.getpid())},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
    ) as process:
        try:
            failure = _relay(process.stderr or [])
        except BaseException:
            os.killpg(process.pid, signal.SIGINT)
            process.communicate()
            raise
    if process.returncode:
        raise BranchtuneError(failure.removeprefix("error: ").strip() or "the run failed")


def _relay(lines: Iterable[str]) -> str:
    """Prints a child process's lines to stderr up to the first error, and returns the rest."""
    failure = ""
    for line in lines:
        if failure or line.startswith("error: "):
            failure += line
        else:
            print(line, end="", file=sys.stderr, flush=True)
    return failure
