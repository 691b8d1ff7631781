"""Hashes that say whether stored work is still up to date."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

SOLVING_CODE = (
    "_instances",
    "_reading",
    "_sweep",
    "_scip",
    "_text.py",
    "_config/sweeps.py",
    "_solving/sweep.py",
)
RACING_CODE = ("_instances", "_reading", "_race", "_scip", "_text.py", "_solving/race.py")


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


@cache
def code_digest(*names: str) -> str:
    """A hash of these files and folders of the package."""
    package, code = Path(__file__).parents[1], hashlib.sha256()
    for name in names:
        for path in sorted([*package.glob(f"{name}/*"), package / name]):
            if path.suffix in (".py", ".html"):
                code.update(path.read_bytes())
    return code.hexdigest()[:24]
