"""The keys under which work is stored."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any, Literal

SOLVING_VERSIONS = {
    "sweep": "baf92d592868f9fe0f94fcf8",
    "race": "cd64c645efde0d68883bb285",
    "reading": "9074341513307c0d27ad0e23",
}
"""Any text that names the version of each kind of work. A new one solves all of that again, so any
change to a rule, a generated family, a preset or a reader needs one."""
CHECKING_VERSION = "5"
"""The version of the check of models. Raising it checks them again, and solves nothing."""


def solving_version(work: Literal["sweep", "race", "reading"]) -> str:
    """The version of one kind of work, on which its stored results are keyed."""
    return SOLVING_VERSIONS[work]


def digest(*parts: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


@cache
def code_digest() -> str:
    """A hash of branchtune's own source files, so that tables and figures are redone when the code
    changes."""
    code = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*")):
        if path.suffix in (".py", ".html", ".txt"):
            code.update(path.read_bytes())
    return code.hexdigest()[:24]
