"""Files that are written whole or not at all, and read only in a format that this release knows."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError

UNFINISHED = ".unfinished-"
"""Starts the name of a file that is being written, or was when its job was killed."""


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a path to write to, which then takes the place of `path`."""
    draft = path.with_name(f"{UNFINISHED}{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise BranchtuneError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


FORMAT_VERSION = 1


class NewerFormatError(BranchtuneError):
    pass


def read_versioned(path: Path) -> dict[str, Any]:
    """Reads manifest.json or tuned.json, unless a later release wrote it."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        version = int(content["format_version"])
    except OSError as error:
        raise BranchtuneError(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise BranchtuneError(f"{path}: is damaged, or is not branchtune's") from None
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path}: has format version {version}, and this branchtune reads up to "
            f"{FORMAT_VERSION}; upgrade to a newer branchtune"
        )
    return content
