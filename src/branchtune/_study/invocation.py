"""The options with which a run was started, for the command that goes on from it."""

import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Invocation(NamedTuple):
    """The config files and options with which a run was started."""

    configfiles: Sequence[str] = ()
    config: Sequence[str] = ()
    """The entries of `--config`, such as `samples=50`."""
    others: Sequence[str] = ()

    def command(self, experiment: str, keys: Mapping[str, object]) -> str:
        """The command that runs one experiment again, with some keys replaced."""
        kept = [entry for entry in self.config if entry.partition("=")[0] not in keys]
        entries = [*kept, *(f"{key}={value}" for key, value in keys.items())]
        files = ["--configfile", *self.configfiles] if self.configfiles else []
        return shlex.join(
            ["branchtune", "run", experiment, *self.others, *files, "--config", *entries]
        )
