"""Gives each solve random numbers of its own, whichever process it runs in.

A copy of a process has a copy of every generator, so all copies would draw the same numbers.
"""

import gc
import hashlib
import pickle
import random
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

_KINDS = {random.Random, np.random.RandomState, np.random.Generator}
States = Mapping[int, bytes]
"""The pickled states of some generators, by their positions."""


class Generators:
    """Random generators, with the states in which they were found."""

    def __init__(self, generators: list[Any]) -> None:
        self._generators = generators
        self.first = self.states()

    @classmethod
    def alive(cls) -> "Generators":
        """Finds all random generators of Python and NumPy in this process, and PyTorch's global
        one."""
        generators = [thing for thing in gc.get_objects() if type(thing) in _KINDS]
        if torch := sys.modules.get("torch"):
            generators.append(torch.default_generator)
        return cls(generators)

    def states(self) -> States:
        """The pickled state of each random generator, by its position."""
        return dict(enumerate(pickle.dumps(_state(each)) for each in self._generators))

    def moved_since(self, earlier: States) -> States:
        """The current states of the generators that were drawn from since the states `earlier`."""
        return {place: state for place, state in self.states().items() if state != earlier[place]}

    def restore(self, states: States) -> None:
        """Puts random generators back into states that `states` has returned."""
        for place, state in states.items():
            _set_state(self._generators[place], pickle.loads(state))

    def branch_off(self, stream: str) -> None:
        """Reseeds each random generator from its initial state and the name `stream`, so that
        different names give different random numbers."""
        for place, generator in enumerate(self._generators):
            digest = hashlib.sha256(self.first[place] + stream.encode())
            _seed(generator, int.from_bytes(digest.digest()[:7]))


def _state(generator: Any) -> Any:
    """The state of a random generator of Python, NumPy or PyTorch."""
    match generator:
        case random.Random():
            return generator.getstate()
        case np.random.RandomState():
            return generator.get_state(legacy=False)
        case np.random.Generator():
            return generator.bit_generator.state
        case _:
            return generator.get_state().tolist()


def _set_state(generator: Any, state: Any) -> None:
    """Gives a random generator of Python, NumPy or PyTorch an earlier state."""
    match generator:
        case random.Random():
            generator.setstate(state)
        case np.random.RandomState():
            generator.set_state(state)
        case np.random.Generator():
            generator.bit_generator.state = state
        case _:
            generator.set_state(generator.get_state().new_tensor(state))


def _seed(generator: Any, seed: int) -> None:
    """Seeds a random generator of Python, NumPy or PyTorch."""
    match generator:
        case random.Random():
            generator.seed(seed)
        case np.random.RandomState():
            algorithm = getattr(np.random, generator.get_state(legacy=False)["bit_generator"])
            generator.set_state(algorithm(seed).state)
        case np.random.Generator():
            generator.bit_generator.state = type(generator.bit_generator)(seed).state
        case _:
            generator.manual_seed(seed)
