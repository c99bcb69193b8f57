"""A token bucket for messages, which holds one second's worth."""

from math import inf


class Throttle:
    __slots__ = ("_filled_at", "_per_s", "_tokens")

    def __init__(self, per_s: float) -> None:
        self._per_s = self._tokens = per_s
        self._filled_at = -inf

    def allows(self, now: float) -> bool:
        self._tokens = min(self._per_s, self._tokens + (now - self._filled_at) * self._per_s)
        self._filled_at = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
