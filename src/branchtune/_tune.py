"""The commands `tune`, `compare` and `learn`, from Python."""

import inspect
import json
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from pyscipopt import Model

from branchtune._cli.compare import comparison_name
from branchtune._cli.learn import learnt_name
from branchtune._cli.timing import CALLER, flag, name_after
from branchtune._common.errors import BranchtuneError
from branchtune._rules.setup import DECISIONS
from branchtune._scip.export import export_all
from branchtune._scip.parameters import Value, as_settings, read_settings
from branchtune._store.files import write_text
from branchtune._store.keys import digest
from branchtune._store.results import Results

_INPUTS = Path("results", ".inputs")


def tune(
    models: str | PathLike[str] | Sequence[Model],
    budget: str | float | None = None,
    *,
    goal: str | None = None,
    time_limit: str | float | None = None,
    settings: str | PathLike[str] | Mapping[str, Value] | None = None,
    build: str | Callable[[Path], Model] | None = None,
    name: str | None = None,
    **options: Any,
) -> Results:
    """Finds the SCIP parameters that serve some models best, as `branchtune tune` does.

    It writes `config.yaml` and `results/` in the working directory. A second call builds on what
    is there. Progress goes to `sys.stderr`.

    Args:
        models: A folder of models, one model file, a glob, or a list of `pyscipopt.Model`.
        budget: CPU time for all solves, such as `"10m"`, `600` or `"auto"`. Without it, the cut
            weights are swept for the fewest nodes.
        goal: `"time"`, `"gap=1%"`, `"first-solution"`, `"objective"` or `"bound"`.
        time_limit: For one solve.
        settings: Your own parameters, which stay fixed: a SCIP settings file or a dict.
        build: A function that makes a `pyscipopt.Model` of each file, or its address, such as
            `"my_model.py:build"`. It has to be at the top level of a file.
        name: Of the folder under `results/`. The default follows the models.
        **options: The command's other options, such as `cores=4`, `seed=1` or `profile="slurm"`.

    Returns:
        The results, which print as the verdict.

    Raises:
        BranchtuneError: For a mistake in the input, or if the run fails.

    Example:
        >>> results = branchtune.tune("models", budget="10m", goal="gap=1%")
        >>> print(results)
        >>> model.setParams(results.parameters)
    """
    own: dict[str, Value] = {}
    if isinstance(models, str | PathLike):
        folder = os.fspath(models)
    else:
        folder, own = _as_files(models)
    if own or isinstance(settings, Mapping):
        own |= (
            read_settings(Path(settings))
            if isinstance(settings, str | PathLike)
            else settings or {}
        )
        settings = own
    options |= {"budget": budget, "goal": goal, "time_limit": time_limit, "settings": settings}
    _run("tune", [folder], options | {"build": build, "name": name})
    if options.get("dry_run"):
        return None  # type: ignore[return-value]
    return Results(Path("results", name or name_after(folder)).absolute())


def compare(models: Any, *contenders: Any, **options: Any) -> Results:
    """Times each contender against the first, as `branchtune compare` does, and with its options.

    A contender is a word of the command, a dict of parameters, a dict of rules such as
    `{"branching": my_score}`, or what `tune` or `learn` returned. The table is `compared`.
    """
    words = [_word(models)]
    for each in (
        contenders[0] if len(contenders) == 1 and isinstance(contenders[0], list) else contenders
    ):
        if isinstance(each, Mapping) and each and each.keys() <= DECISIONS.keys():
            each = ",".join(f"{decision}={_word(rule)}" for decision, rule in each.items())
        elif isinstance(each, Results):
            is_plain = each.tuned.get("settings_file") is not None and "learnt" not in each.tuned
            each = each.folder / "tuned.set" if is_plain else each.folder
        words.append(os.fspath(_as_file(each)))
    _run("compare", words, options)
    return Results(Path("results", options.get("name") or comparison_name(words[0])).absolute())


def learn(models: Any, budget: str | float | None = None, **options: Any) -> Results:
    """Learns the weights of a rule, as `branchtune learn` does, and with its options.

    Example:
        >>> results = branchtune.learn("models", "15m", settings={"separating/maxrounds": 0})
        >>> branchtune.attach(model, results)
    """
    _run("learn", [word := _word(models)], options | {"budget": budget})
    return Results(Path("results", options.get("name") or learnt_name(word)).absolute())


def _word(given: Any) -> str:
    """A path, a function or a mapping as the command line takes it."""
    if isinstance(given, Mapping):
        keys = {_word(key): _word(v) if callable(v) else v for key, v in given.items()}
        return json.dumps(keys, default=os.fspath)
    return _address(given) if callable(given) else str(getattr(given, "folder", given))


def _as_file(settings: Any) -> Any:
    """A settings file in place of a dict of parameters."""
    if isinstance(settings, Mapping):
        write_text(path := _INPUTS / f"{digest(dict(settings))}.set", as_settings(settings))
        return path
    return settings


def _as_files(models: Sequence[Model]) -> tuple[str, dict[str, Value]]:
    """A folder that holds the models, and the parameters that they share."""
    if isinstance(models, Model):
        models = [models]
    if not (models := list(models)) or not all(isinstance(model, Model) for model in models):
        raise BranchtuneError("models: should be a folder, or a list of pyscipopt.Model")
    texts, parameters = export_all(models)
    folder = _INPUTS / f"models_{digest(texts)[:8]}"
    for number, text in enumerate(texts):
        write_text(folder / f"{number}.cip", text)
    return str(folder), parameters


def _address(build: Callable[[Path], Model]) -> str:
    file = Path(inspect.getfile(build)) if inspect.isfunction(build) else Path()
    if not (file.is_file() and build.__qualname__.isidentifier()):
        raise BranchtuneError(
            "a rule or `build` should be a function at the top level of a .py file, as other "
            "processes call it. In a notebook, start its cell with `%%writefile my_model.py`"
        )
    return f"{file}:{build.__name__}"


def _run(name: str, words: Sequence[str], options: dict[str, Any]) -> None:
    """Runs a command in its own process, as Snakemake takes over signals and streams."""
    if os.environ.get(CALLER):
        raise RuntimeError(
            f"this file is imported to build the models, so put the call to `{name}` under "
            '`if __name__ == "__main__":`'
        )
    command = [sys.executable, "-m", "branchtune", name]
    for key, value in options.items():
        if isinstance(value, list | tuple):
            command += [flag(key), *map(_word, value)]
        elif value is True:
            command.append(flag(key))
        elif value is not None and value is not False:
            command.append(f"{flag(key)}={_word(_as_file(value) if key == 'settings' else value)}")
    environment, failure = {**os.environ, CALLER: str(os.getpid())}, ""
    streams: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [*command, "--", *words], env=environment, text=True, process_group=0, **streams
    ) as process:
        try:
            for line in process.stderr or []:
                if failure or line.startswith(("error: ", "usage: ")):
                    failure += line
                else:
                    print(line, end="", file=sys.stderr, flush=True)
        except BaseException:
            os.killpg(process.pid, signal.SIGINT)
            process.communicate()
            raise
    if process.returncode:
        raise BranchtuneError(failure.partition("error: ")[2].strip() or "the run failed")
