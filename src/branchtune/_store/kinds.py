"""Tells the kinds of experiment apart by their keys."""

from typing import Any


def kind_of_config(config: dict[str, Any]) -> str:
    """The kind of experiment that a config describes: learning, comparison, sweep or race."""
    if "learn" in config:
        return "learning"
    if "compare" in config:
        return "comparison"
    return "sweep" if config.get("budget") is None else "race"
