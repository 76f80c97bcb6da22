"""Limits on time: reading them, and holding this process's own calls into a model to one."""

import contextlib
import math
import re
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from raysearch.errors import InputError, ModelError

GIVE_UP_AFTER = "1h"  # far more than a task takes on the largest data allowed
_LONGEST_ALARM = 1e8  # seconds
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def parse_duration(limit: str | float | None) -> float:
    """Seconds, from a number or from text like 90s, 45m, 1h30m or 2:00:00."""
    if limit is None:
        return math.inf
    if isinstance(limit, float) and limit >= 0:
        return limit
    text = str(limit).lower().replace(" ", "")
    number = r"\d+(?:\.\d+)?"
    if re.fullmatch(rf"\d+:\d\d:\d\d|{number}", text):
        return sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))
    if re.fullmatch(rf"({number}(d|h|min|m|s))+", text):
        return sum(float(amount) * _UNITS[unit] for amount, unit in re.findall(rf"({number})([dhms])", text))
    raise InputError(f"Cannot read the time limit '{limit}'. Write it like 90s, 45m, 1h30m or 2:00:00.")


def gave_up(seconds: float) -> str:
    """The message for an evaluation that hangs."""
    return f"There was no answer within {seconds:g} s. If the model is only slow, raise search.give_up_after."


@contextlib.contextmanager
def time_limited(seconds: float, where: str) -> Iterator[None]:
    """Raise a ModelError in code that takes longer. It needs the main thread, and an alarm that is free."""

    def give_up(_number: int, _frame: FrameType | None) -> None:
        raise ModelError(f"At {where}: {gave_up(seconds)}")

    has_alarms = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
    if math.isinf(seconds) or not has_alarms or signal.getitimer(signal.ITIMER_REAL)[0]:
        yield
        return
    earlier = signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, *[min(seconds, _LONGEST_ALARM)] * 2)  # code that catches it may try again
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier or signal.SIG_DFL)
