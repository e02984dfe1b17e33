"""Arithmetic on a flow's totals, for runs in which one end starts again and the other does not."""

import dataclasses
from collections import Counter
from typing import TypeVar

from ...mac.reports import ReceiverTotals, SenderTotals

Totals = TypeVar("Totals", SenderTotals, ReceiverTotals)


def added(first: Totals, second: Totals) -> Totals:
    """Over two lives of a mobile. The first life's queue died with it."""
    sums = {name: value + getattr(second, name) for name, value in vars(first).items()}
    both = dataclasses.replace(first, **sums)
    if isinstance(both, SenderTotals):
        both.queued_bytes = second.queued_bytes
        both.dropped_bytes += Counter(left_cell=first.queued_bytes)
    elif both.delivered_sdus:
        weighted_ms = sum(each.jitter_ms * each.delivered_sdus for each in (first, second))
        both.jitter_ms = weighted_ms / both.delivered_sdus
    return both


def since(earlier: Totals, now: Totals) -> Totals:
    """What happened in between. Bytes that were queued at the start count as offered then."""
    changes = {name: value - getattr(earlier, name) for name, value in vars(now).items()}
    between = dataclasses.replace(now, **changes)
    if isinstance(between, SenderTotals):
        between.queued_bytes = now.queued_bytes
        between.offered_bytes += earlier.queued_bytes
    else:
        between.jitter_ms = now.jitter_ms
    return between
