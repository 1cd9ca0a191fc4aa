"""Progress bars that cost nothing until work is long."""

import importlib.util
import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import Any, TypeVar

T = TypeVar("T")

PATIENCE_SECONDS = 2.0


class Progress:
    """One call's progress. ``show=None`` waits two seconds, and needs someone watching."""

    def __init__(self, *, show: bool | None) -> None:
        self.show = show
        self._started = time.monotonic()

    def track(self, steps: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
        if total is None and isinstance(steps, Sized):
            total = len(steps)
        bar = None
        try:
            for done, step in enumerate(steps):
                if bar is None and total != 1 and self._due():
                    bar = _open_bar(label, done, total)
                yield step
                if bar is not None:
                    bar.update()
        finally:
            if bar is not None:
                bar.close()

    @property
    def watched(self) -> bool:
        if self.show is not None:
            return self.show
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())

    def _due(self) -> bool:
        waited = self.show or time.monotonic() - self._started >= PATIENCE_SECONDS
        return waited and self.watched


def _open_bar(label: str, done: int, total: int | None) -> Any:
    # Without ipywidgets tqdm.auto would warn, and then draw this same text bar.
    widgets = "ipykernel" in sys.modules and importlib.util.find_spec("ipywidgets")
    bar = importlib.import_module("tqdm.auto" if widgets else "tqdm.std").tqdm
    return bar(desc=label, initial=done, total=total, leave=False)


SILENT = Progress(show=False)
