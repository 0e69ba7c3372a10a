"""A progress bar for programs and notebooks."""

from __future__ import annotations

from typing import Any, Self

from rnaquant.io.pipeline import Progress


class ProgressBar:
    """Give it as `progress`. It is a widget in a notebook that has ipywidgets, and a line of text elsewhere.

    >>> with ProgressBar() as bar:
    ...     sample = quantify(index, r1, r2, progress=bar)
    """

    def __init__(self, description: str | None = None, *, unit: str = "fragments") -> None:
        self.description, self.unit = description, unit
        self._bar: Any = None

    def __call__(self, progress: Progress) -> None:
        if self._bar is not None and progress.fragments < self._bar.n:
            self.close()  # a new run has begun
        total = None
        if progress.total_bytes and progress.bytes_read:
            total = max(progress.fragments, progress.fragments * progress.total_bytes // progress.bytes_read)
        if self._bar is None:
            if not progress.fragments:
                return
            from tqdm.auto import tqdm

            self._bar = tqdm(desc=self.description, total=total, unit=f" {self.unit}", unit_scale=True)
        self._set_total(total)
        self._bar.update(progress.fragments - self._bar.n)

    def _set_total(self, total: int | None) -> None:
        self._bar.total = total
        if total and hasattr(self._bar, "container"):  # the widget keeps an end of its own
            self._bar.container.children[1].max = total

    def close(self, *, finished: bool = True) -> None:
        if self._bar is not None:
            if finished:
                self._set_total(self._bar.n)
            self._bar.close()
            self._bar = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self.close(finished=error is None)

    def __repr__(self) -> str:
        return f"ProgressBar({self.description!r}, unit={self.unit!r})"
