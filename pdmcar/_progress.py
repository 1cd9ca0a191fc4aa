"""Progress bars that cost nothing until work is long."""

import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sized
from typing import Any, TypeVar

T = TypeVar("T")

PATIENCE_SECONDS = 2.0


class Progress:
    """One call's progress. ``show=None`` waits two seconds, and needs someone watching."""

    def __init__(self, show: bool | None) -> None:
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
    with warnings.catch_warnings():
        # Without ipywidgets tqdm warns, and then draws a text bar that serves as well.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    return tqdm(desc=label, initial=done, total=total, leave=False)


SILENT = Progress(False)
