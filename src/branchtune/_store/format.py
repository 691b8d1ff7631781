"""The version of the stored results."""

import json
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError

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
