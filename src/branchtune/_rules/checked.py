"""The set-up that a result has checked, and where the user's code for it lies."""

import os
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._models.file_watch import file_hash
from branchtune._store.migration import read_answer


def is_result(word: str) -> bool:
    """Whether `word` is the path of a result folder, which is one that holds a tuned.json."""
    return os.path.isfile(os.path.expanduser(f"{word}/tuned.json"))  # noqa: PTH113, as a long word is no error


def answer_in(folder: str) -> dict[str, Any]:
    """Reads a result's tuned.json, given its folder or the file, and raises if it has no set-up."""
    path = Path(folder).expanduser()
    answer = read_answer(path if path.is_file() else path / "tuned.json")
    if "best_on_training" in answer:
        return answer
    if answer.get("verdict") == "compared":
        raise BranchtuneError(f"{folder}: holds a comparison, which has no setting of its own")
    raise BranchtuneError(f"{folder}: is not a tuned.json")


def best_setup(folder: str) -> dict[str, Any]:
    """The keys of the set-up that was best on a result's training instances."""
    return dict(answer_in(folder)["best_on_training"]["setting"])


def code_directory(folder: str, below: str | None = None) -> str | None:
    """Finds the directory that holds the user's code files for the result in `folder`, unchanged.

    It tries the directory in which the result was made, and then the current one, and raises if
    neither has them. The path is relative, and None means the current directory. `below` is
    appended to it, for a rule that the result took from another result.

    That is the one in which it was made, seen from where the result lies now, or else ours, for
    which None stands. `below` is where a rule that it had borrowed was found from there.
    """
    path = Path(folder).expanduser().resolve()
    code = answer_in(folder)["code"]
    if not code["files"]:
        return below
    made_in = (path.parent if path.is_file() else path) / code["directory"]
    faults = []
    for directory in (made_in, Path()):
        files = code["files"].items()
        edited = [file for file, sha256 in files if file_hash(directory / file) != sha256]
        if not edited:
            relative = os.path.relpath(directory / (below or ""))
            return None if relative == "." else relative
        faults.append(Path(os.path.relpath(directory / edited[0])))
    cause = "has changed since it was checked" if faults[0].exists() else "is missing"
    raise BranchtuneError(
        f"{folder}: its rule needs {faults[0]}, which {cause}; "
        "restore it, or run the experiment again"
    )
