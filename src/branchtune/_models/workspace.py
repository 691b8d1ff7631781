"""Keeps the modules of each folder of a user's code apart from all others."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import ClassVar

from branchtune._models.file_watch import is_users, set_watching


class Workspace:
    """What the code in one folder has imported, as if Python had been started there."""

    _every: ClassVar[dict[tuple[Path, Path], "Workspace"]] = {}
    _active: ClassVar["Workspace | None"] = None

    def __init__(self, folder: Path, working_directory: Path) -> None:
        self.working_directory = working_directory
        self.scripts: dict[Path, ModuleType] = {}
        self.modules: dict[str, ModuleType] = {}
        self.has_threads_in: int | None = None
        """The process in which loading it started threads, which a fork would wait for in vain."""
        self._search_path = [str(folder)]

    @classmethod
    def at(cls, folder: Path, working_directory: Path) -> "Workspace":
        """The user's loaded modules for one folder and working directory."""
        known = cls._every.get((folder, working_directory))
        if known is None or (known.has_threads_in and known.has_threads_in != os.getpid()):
            known = cls._every[folder, working_directory] = cls(folder, working_directory)
        return known

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Runs the block with this folder's modules and search path."""
        outer = Workspace._active
        self._switch_to(self)
        try:
            yield
        finally:
            self._switch_to(outer)

    @classmethod
    def _switch_to(cls, workspace: "Workspace | None") -> None:
        """Makes one workspace's modules the importable ones, or for None removes the user's
        modules."""
        if cls._active is workspace:
            return
        if cls._active:
            cls._active._leave()
        if workspace:
            workspace._enter()
        cls._active = workspace
        set_watching(workspace is not None)

    def _enter(self) -> None:
        """Puts the workspace's folder on `sys.path`, and its modules into `sys.modules` in place of
        any with the same names."""
        self._outer_path = [*sys.path]
        self._hidden = {name: sys.modules[name] for name in self.modules if name in sys.modules}
        self._wrote_no_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        sys.path[:0] = self._search_path
        sys.modules.update(self.modules)
        self._modules_before = len(sys.modules)

    def _leave(self) -> None:
        """Removes the workspace's folder from `sys.path` and its modules from `sys.modules`."""
        if len(sys.modules) > self._modules_before:
            self.modules |= self._new_modules()
        for name in self.modules:
            sys.modules.pop(name, None)
        sys.modules.update(self._hidden)
        others = set(self._outer_path) - set(self._search_path)
        self._search_path = [entry for entry in sys.path if entry not in others]
        sys.path[:] = self._outer_path
        sys.dont_write_bytecode = self._wrote_no_bytecode

    def _new_modules(self) -> dict[str, ModuleType]:
        """The modules that were imported from the user's files since the workspace was entered."""
        latest = islice(sys.modules.copy().items(), self._modules_before, None)
        new = {name: module for name, module in latest if isinstance(module, ModuleType)}
        packages = set()
        for name, module in new.items():
            file = vars(module).get("__file__")
            if file and is_users(os.path.abspath(file)):
                packages.add(name.partition(".")[0])
        return {name: module for name, module in new.items() if name.partition(".")[0] in packages}


def load_afresh() -> None:
    """Forgets the user's modules, so that the next call loads them again."""
    Workspace._every.clear()
