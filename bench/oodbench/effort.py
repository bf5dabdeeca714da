"""Finds the least effort that reaches a recall, in few trials."""
import math
from collections.abc import Callable


def find_effort(recall_at: Callable[[int], float], target: float, efforts: range,
                tried: dict[int, float], start: int = 40) -> int | None:
    """Returns an effort that reaches the target with little to spare, or None.

    `tried` holds earlier trials and gains the new ones. The logarithm of the
    share missed is close to linear in that of the effort, so each step
    interpolates there.
    """
    slack = 0.05 * (1 - target)
    if not tried:
        start = min(max(start, efforts[0]), efforts[-1])
        tried[start] = recall_at(start)
    while True:
        high = min((e for e, recall in tried.items() if recall >= target), default=None)
        low = max((e for e, recall in tried.items()
                   if recall < target and (high is None or e < high)), default=None)
        if high is None and low == efforts[-1]:
            return None
        if high is not None and (high == efforts[0] or tried[high] <= target + slack
                                 or (low is not None and high <= max(low + 1, low * 1.03))):
            return high
        effort = _next_effort(tried, low, high, target + slack / 2)
        effort = min(max(effort, efforts[0]), efforts[-1])
        tried[effort] = recall_at(effort)


def _missed(recall: float) -> float:
    return math.log(max(1 - recall, 1e-4))


def _next_effort(tried: dict[int, float], low: int | None, high: int | None, aim: float) -> int:
    if low is not None and high is not None:
        span = _missed(tried[low]) - _missed(tried[high])
        share = (_missed(tried[low]) - _missed(aim)) / span if span else 0.5
        guess = low * math.pow(high / low, min(max(share, 0.1), 0.9))
        return min(max(round(guess), low + 1), high - 1)
    known = low or high
    assert known is not None
    # With one side known, suppose that twice the effort misses half as much. A step is also
    # as long as the plateau behind it, so that one is soon crossed.
    plateau = [effort for effort, recall in tried.items()
               if abs(_missed(recall) - _missed(tried[known])) < 0.2]
    step = max(math.exp(abs(_missed(tried[known]) - _missed(aim))), 1.03,
               max(plateau) / min(plateau))
    return math.ceil(known * min(step, 4)) if low else math.floor(known / min(step, 4))
