"""Reads portfolios.json, which `python -m benchmarks learn` writes."""

import json
import os
from pathlib import Path
from typing import Any

from branchtune._race.search.portfolio import Effect, Portfolio

SHIPPED = Path(__file__).with_name("portfolios.json")
OVERRIDE = "BRANCHTUNE_PORTFOLIOS"
"""Names another file. A benchmark uses it to tune a family with what was learnt without it."""


def read_portfolios() -> dict[str, Portfolio]:
    stored = json.loads(Path(os.environ.get(OVERRIDE) or SHIPPED).read_bytes())
    return {name: as_portfolio(fields) for name, fields in stored.items()}


def as_portfolio(fields: dict[str, Any]) -> Portfolio:
    settings = [tuple(setting.split("; ")) for setting in fields["settings"]]
    effects = {name: Effect(*effect) for name, effect in fields["effects"].items()}
    return Portfolio(settings, effects)
