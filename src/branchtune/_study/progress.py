"""Shows how far the solving is: as a bar in a terminal, and else as a line now and then."""

import threading
import time
from collections.abc import Iterable
from statistics import fmean
from typing import TextIO

from tqdm import tqdm

from branchtune._experiment.plan import Kind, Plan, Status
from branchtune._study.kinds import kind_of

FIRST_LINE, LONGEST_SILENCE = 20, 600
"""Without a terminal, the seconds between lines grow from the one to the other."""


class Progress:
    def __init__(self, plans: Iterable[Plan]) -> None:
        by_kind: dict[Kind, list[Plan]] = {}
        for plan in plans:
            if not plan.is_current():
                by_kind.setdefault(kind_of(plan.experiment), []).append(plan)
        self._watchers = [kind.watch(own) for kind, own in by_kind.items()]
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def follow(self, stream: TextIO) -> None:
        self._thread = threading.Thread(target=self._report, args=(stream,), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join()

    def status(self, elapsed: float) -> Status | None:
        if not (parts := [s for watcher in self._watchers if (s := watcher.status(elapsed))]):
            return None
        shares, texts, notices = zip(*parts, strict=True)
        return Status(fmean(shares), "; ".join(texts), [line for own in notices for line in own])

    def _report(self, stream: TextIO) -> None:
        if not self.status(0):
            return
        start, due, said, told = time.monotonic(), float(FIRST_LINE), "", set[str]()
        form, shown = "{percentage:3.0f}% |{bar:20}| {desc}", stream.isatty()
        with tqdm(total=1, bar_format=form, file=stream, leave=False, disable=not shown) as bar:
            while not self._stop.wait(1 if shown else 3):
                elapsed = time.monotonic() - start
                bar.n, text, notices = self.status(elapsed) or Status(1, "")
                for notice in sorted(set(notices) - told):
                    bar.write(notice, stream)
                    told.add(notice)
                bar.set_description_str(text)
                if not shown and elapsed >= due and text != said:
                    print(f"Progress: {text}", file=stream, flush=True)
                    due, said = elapsed + min(0.7 * elapsed + 10, LONGEST_SILENCE), text
