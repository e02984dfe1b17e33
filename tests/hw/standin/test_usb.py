"""The model of USB, with no sockets and no wall clock."""

import heapq

import pytest

from plutocell.hw.standin.usb import READ_REQUESTS, WRITE_REQUESTS, Usb


def rates_mb_per_s(block_samples, *streams):
    """Of streams that each ask for a block as soon as the last has arrived."""
    usb, moved = Usb(25e6, has_latency=True), dict.fromkeys(streams, 0)
    waiting = [(0.0, requests) for requests in streams]
    while waiting[0][0] < 10:
        now_s, requests = waiting[0]
        heapq.heapreplace(waiting, (usb.carry(4 * block_samples, now_s, requests), requests))
        moved[requests] += 4 * block_samples
    return [n_bytes / 10e6 for n_bytes in moved.values()]


def test_one_stream_never_beats_the_rate_that_adi_measured_and_small_blocks_are_slower():
    assert 23 < rates_mb_per_s(100_000, READ_REQUESTS)[0] < 26.1 * 2**20 / 1e6
    assert rates_mb_per_s(4096, READ_REQUESTS) == pytest.approx([4 * 4096 / 5e-3 / 1e6], rel=0.02)


def test_two_streams_share_the_bus_and_hide_each_others_requests():
    both = rates_mb_per_s(28_000, READ_REQUESTS, WRITE_REQUESTS)
    assert both == pytest.approx([12.5, 12.5], rel=0.01)
