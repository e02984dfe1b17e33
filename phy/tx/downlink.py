"""The base station's transmitter: maps and bursts to a frame of samples."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..coding import chain
from ..coding.fch import Fch, encode_fch
from ..jit import Complexes, Fields, Ints, copy, kernel
from ..mcs import MCS_TABLE, Fec
from ..numerology import SLOT_DATA, FrameLayout
from ..ofdm.modem import IN_STEP
from ..ofdm.subcarriers import (
    ALL_GROUPS,
    CLUSTER_PILOTS,
    PILOT_AMPLITUDE,
    PREAMBLE_AMPLITUDE,
    downlink_signs,
    preamble,
    pusc_pair,
    segment_groups,
)
from ..scratch import scratch
from ..zone import Zone
from .burst_modulator import BurstModulator
from .stream import clear, silence


class DownlinkTransmitter:
    def __init__(self, layout: FrameLayout, fec: Fec = "cc") -> None:
        self.last_fch = b""
        self._layout, self._fec = layout, fec
        self._signs, self._modulator = downlink_signs(layout), BurstModulator(layout, fec)
        self._samples = silence(layout.profile.frame_samples)

        # The preamble and the pilots of the longest map zone, and where that zone's slots lie.
        self._groups = segment_groups(layout) if layout.segmented else ALL_GROUPS
        pair, fft_size = pusc_pair(layout, self._groups), layout.profile.fft_size
        self._template = np.zeros(self._signs.shape, np.complex64)
        self._template[0, preamble(layout)[0]] = PREAMBLE_AMPLITUDE
        for parity, pilots in enumerate(CLUSTER_PILOTS):
            self._template[1 + parity :: 2, pair.clusters[:, pilots].ravel()] = PILOT_AMPLITUDE
        symbol = np.arange(1, layout.downlink_symbols - 1, 2)[:, None, None] + np.arange(48) // 24
        self._grid = np.empty_like(self._template)
        self._map_places = (symbol * fft_size + pair.slots).ravel()

    def frame(
        self,
        map_burst: bytes,
        map_symbols: int,
        map_repetition: int,
        zone: Zone,
        payloads: Sequence[bytes],
        frame_number: int = 0,
    ) -> Complexes:
        """A whole frame, silent after the downlink; shape (frame_samples,).

        It is valid until the next call.
        """
        head, samples = self._map_zone(map_burst, map_symbols, map_repetition), self._samples
        clear(samples[: self._layout.uplink_start_sample])
        self._modulator.add_to(
            samples, IN_STEP, 1.0, self._signs, head, zone, payloads, frame_number
        )
        return samples

    def _map_zone(self, burst: bytes, n_symbols: int, repetition: int) -> Complexes:
        """The grid of the preamble, the FCH and the map."""
        n_slots = -(-len(burst) // MCS_TABLE[0].bytes_per_slot) * repetition
        if n_symbols % 2 or not 2 <= n_symbols < self._layout.downlink_symbols:
            raise ValueError(f"map_symbols is {n_symbols}; it must be even and fit the downlink")
        if n_slots > self._layout.map_slots(n_symbols):
            raise ValueError(f"a map of {n_slots} slots does not fit in {n_symbols} symbols")
        self.last_fch, fch_slots, mcs, size, code = _map_coding(
            n_slots, repetition, self._fec, self._groups
        )
        grid = self._grid[: 1 + n_symbols]
        _write_map(self._template, fch_slots, bytes(burst), mcs, size, code, self._map_places, grid)
        if self._layout.segmented:
            grid[1:] *= self._layout.map_boost**0.5
        return grid


@kernel
def _write_map(
    template: Complexes, fch: Complexes, burst: bytes, mcs: Ints, size: Ints, code: Fields,
    places: Ints, grid: Complexes,
) -> None:  # fmt: skip
    """Code the map, and put it after the FCH among the `template`'s preamble and pilots."""
    map_slots, length = scratch(SLOT_DATA * size[0], np.complex64), scratch(1, np.int64)
    length[0] = len(burst)
    chain.encode(burst, length, mcs, size, code, map_slots)
    copy(template[: len(grid)], grid)
    for i in range(len(fch) + len(map_slots)):
        grid.flat[places[i]] = fch[i] if i < len(fch) else map_slots[i - len(fch)]


@lru_cache(maxsize=1024)
def _map_coding(
    n_slots: int, repetition: int, fec: Fec, groups: int
) -> tuple[bytes, Complexes, Ints, Ints, Fields]:
    """The FCH's bytes and symbols, and the map's MCS, size and code as `chain` takes them."""
    fch = Fch(n_slots, repetition, fec, groups)
    mcs, size = np.array([[0], [n_slots]], np.int64)
    return fch.to_bytes(), encode_fch(fch).ravel(), mcs, size, chain.coding(fec, repetition)[:]
