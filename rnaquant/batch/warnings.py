"""Keep the warnings of one sample's work, so that they reach the user under its name from any machine."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_thread = threading.local()


def _hold_back(record: logging.LogRecord) -> bool:
    held = getattr(_thread, "held", None)
    if held is None or record.levelno < logging.WARNING:
        return True
    held.append(record.getMessage())
    return False


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """The package's warnings in this thread go into the list, and not to the log."""
    for name in list(logging.root.manager.loggerDict):
        if name.startswith("rnaquant."):
            logging.getLogger(name).addFilter(_hold_back)
    outer = getattr(_thread, "held", None)
    _thread.held = []
    try:
        yield _thread.held
    finally:
        _thread.held = outer
