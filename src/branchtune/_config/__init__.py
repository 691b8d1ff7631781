"""The config: its schema, and reading it from files."""

from branchtune._config.load import load_config, parse_config, read_yaml
from branchtune._config.schema import Comparison, Config, Experiment
from branchtune._sweep.sweeps import EXACT_GRID, Sweep

__all__ = [
    "EXACT_GRID",
    "Comparison",
    "Config",
    "Experiment",
    "Sweep",
    "load_config",
    "parse_config",
    "read_yaml",
]
