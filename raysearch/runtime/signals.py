"""Ctrl-C and SIGTERM wait until the work is stored, and then do what they do in any Python program."""

import contextlib
import logging
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from types import FrameType

log = logging.getLogger("raysearch")
_NAMES = {signal.SIGINT: "Ctrl-C", signal.SIGTERM: "SIGTERM"}


@dataclass
class Signals:
    """What has arrived while signals are held.

    Attributes:
        reports_stops: Whether the caller tells the user of a stop, so that neither a signal nor an error need do so.
    """

    reports_stops: bool
    first: signal.Signals | None = None

    @property
    def name(self) -> str | None:
        """Of the first signal, for a message."""
        return None if self.first is None else _NAMES[self.first]

    def note(self, number: int, _frame: FrameType | None) -> None:
        """The handler. A second Ctrl-C does not wait."""
        if self.first is not None and number == signal.SIGINT:
            raise KeyboardInterrupt
        self.first = self.first or signal.Signals(number)


_held: list[Signals] = []  # by the main thread's outermost context


@contextlib.contextmanager
def held_signals(reports_stops: bool = False) -> Iterator[Signals]:
    """Note signals, and pass the first on at the end. Within another such context, all is left to that one.

    A caller that `reports_stops` is a program that exits next. Once its work has returned, a signal would only spoil
    its exit code, so from then on they are ignored.
    """
    signals = Signals(reports_stops)
    if threading.current_thread() is not threading.main_thread():
        yield signals
        return
    if _held:
        yield _held[0]
        return

    heeded = [number for number in _NAMES if signal.getsignal(number) != signal.SIG_IGN]
    afterwards = {number: signal.signal(number, signals.note) for number in heeded}
    _held.append(signals)
    passes_on = not reports_stops
    try:
        yield signals
        if reports_stops:
            afterwards = dict.fromkeys(heeded, signal.SIG_IGN)
    except KeyboardInterrupt:
        passes_on &= signals.first != signal.SIGINT
        raise
    finally:
        _held.clear()
        for number, handler in afterwards.items():
            signal.signal(number, handler or signal.SIG_DFL)
        if signals.first is not None and passes_on:
            log.warning("Stopped by %s, so the result is unfinished. Make the same call to go on.", signals.name)
            signal.raise_signal(signals.first)
