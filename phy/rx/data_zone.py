"""An AMC zone's grid to decoded bursts, in either direction."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..coding import chain
from ..coding.blocks import BITS_PER_SYMBOL, BYTES_PER_SLOT, MOST_BITS_PER_SYMBOL, REPETITION
from ..coding.burst_interleaver import Places
from ..coding.mapping import evm_db
from ..estimation.equaliser import equalise, update_priors, wiener_shrink
from ..estimation.noise import NoiseTracker, update_noise
from ..estimation.pilots import IDLE, IGNORED, TIME_TERMS, fit_zone
from ..jit import Complexes, Floats, Ints, Singles, kernel
from ..mcs import Fec
from ..numerology import FRAME_SYMBOLS, SLOT_DATA, SLOT_SYMBOLS, Profile
from ..ofdm.amc import SLOT_PILOTS, check_room, slot_arrays, slot_rows
from ..ofdm.modem import level_dbfs
from ..ofdm.subcarriers import amc_tones
from ..scratch import scratch
from ..zone import Decoded, Quality, Zone


class ZoneResult(NamedTuple):
    bursts: list[Decoded]
    quality: dict[int, Quality]
    """Of each sender of a wanted burst."""
    constellation: dict[int, Complexes]
    snr: list[float]
    """Mean over each wanted burst's symbols, linear."""


class ZoneReceiver:
    """Channel estimation, equalisation, LLR demapping, Chase combining and decoding.

    It keeps each sender's Wiener priors: how selective its channel is, in time and in frequency.
    """

    def __init__(self, profile: Profile, fec: Fec, noise: NoiseTracker) -> None:
        self._noise, self._tones = noise, amc_tones(profile.fft_size)
        self._codes = [chain.coding(fec, interleaved=each) for each in (False, True)]
        self._hz_per_radian = profile.sample_rate_hz / profile.symbol_samples / math.tau
        self._samples_per_radian = profile.fft_size / math.tau
        self._history = np.zeros((1, 3, TIME_TERMS, SLOT_PILOTS))
        most_slots = profile.n_subchannels * (FRAME_SYMBOLS // SLOT_SYMBOLS)
        self._bursts, self._snr = np.empty((6, most_slots), np.int64), np.empty(most_slots)
        self._heard = np.empty((most_slots, 6))
        self._columns = cache(partial(_first_columns, self._bursts))
        self._symbols, self._n_heard = np.empty(0, np.complex64), 0

    def receive(
        self, grid: Complexes, zone: Zone, senders: Sequence[int], wanted: Sequence[int],
        earlier_soft: Sequence[Singles | None] | None,
    ) -> ZoneResult:  # fmt: skip
        """`decode`, with all that was measured on the way."""
        bursts = self.decode(grid, zone, senders, wanted, earlier_soft)
        quality, constellation, first = {}, {}, 0
        for sender, end, error_db, gain, per_tone, per_symbol in self._heard[
            : self._n_heard
        ].tolist():
            constellation[int(sender)], first = self._symbols[first : int(end)], int(end)
            quality[int(sender)] = Quality(
                error_db, level_dbfs(gain), per_symbol * self._hz_per_radian,
                -per_tone * self._samples_per_radian,
            )  # fmt: skip
        return ZoneResult(bursts, quality, constellation, self._snr[: len(bursts)].tolist())

    def decode(
        self, grid: Complexes, zone: Zone, senders: Sequence[int], wanted: Sequence[int],
        earlier_soft: Sequence[Singles | None] | None,
    ) -> list[Decoded]:  # fmt: skip
        """Decode the `wanted` bursts, and measure the noise in the subchannels that hold them.

        grid: starts with the zone. senders: an id per burst. earlier_soft: per wanted burst.
        """
        self._n_heard = 0
        if not len(wanted):
            return []
        noise, code = self._noise, self._codes[zone.interleaved]
        sender_ids, n_ids = _as_array(tuple(senders))
        if (missing := n_ids - len(self._history)) > 0:
            self._history = np.pad(self._history, [(0, missing), (0, 0), (0, 0), (0, 0)])
        burst, power, mcs = slot_arrays(zone)
        # These two are new, since HARQ and watchers keep them.
        self._symbols = symbols = np.empty(burst.size * SLOT_DATA, np.complex64)
        llr = np.empty(len(symbols) * MOST_BITS_PER_SYMBOL, np.float32)
        self._n_heard = _grid_to_llrs(
            grid, burst, power, mcs, sender_ids, _as_array(tuple(wanted))[0], self._tones,
            code.interleavers, noise.totals, noise.power, self._history, symbols, llr, self._bursts,
            self._snr, self._heard,
        )  # fmt: skip
        wanted_mcs, n_slots, places = self._columns(len(wanted))
        spans = places.tolist()
        for earlier, span in zip(earlier_soft, spans, strict=True) if earlier_soft else ():
            if earlier is not None:
                llr[span[0] : span[1]] += earlier
        data = chain.decode(llr, wanted_mcs, n_slots, code)
        return [Decoded(data[first:end], llr[low:high]) for low, high, first, end in spans]

    def first_sender(self) -> tuple[float, Complexes]:
        """The EVM in dB and the equalised symbols of the first sender that was just decoded."""
        return self._heard.item(0, 2), self._symbols[: int(self._heard.item(0, 1))]


def _first_columns(bursts: Ints, n: int) -> tuple[Ints, Ints, Ints]:
    """Views of so many bursts' MCS, slots and places; the last of shape (n, 4)."""
    return bursts[0, :n], bursts[1, :n], bursts[2:, :n].T


@lru_cache(maxsize=256)
def _as_array(values: tuple[int, ...]) -> tuple[Ints, int]:
    """And the first number above them all."""
    return np.array(values, np.int64), max(values, default=0) + 1


@kernel
def _grid_to_llrs(
    grid: Complexes, burst: NDArray[np.int16], power: Singles, mcs: NDArray[np.int8], senders: Ints,
    wanted: Ints, tones: Ints, interleavers: Places, noise_totals: Floats, noise: Floats,
    history: Floats, symbols: Complexes, llr: Singles, bursts: Ints, mean_snr: Floats,
    heard: Floats,
) -> int:  # fmt: skip
    """Fill in the equalised `symbols` by sender, and the wanted bursts' `llr`. Counts the `heard`.

    It also fills `bursts` and `mean_snr`, as `_list_bursts` and `_demap_sender` say. A row of
    `heard` is a sender, the end of its symbols, its EVM, its gain, and its two phase slopes.
    """
    check_room(burst, power, tones, grid)
    if len(senders) != len(mcs) or len(wanted) > len(mean_snr):
        raise ValueError("each burst needs a sender, and room for a slot")
    ids, by_sender = scratch(len(senders), np.int64), scratch(len(wanted), np.int64)
    ids = ids[: _group_by_sender(senders, wanted, ids, by_sender)]
    rows, sender = scratch(burst.shape, np.int64), scratch(burst.shape, np.int64)
    n_slots = scratch(len(mcs), np.int64)
    n_rows = slot_rows(burst, power, mcs, by_sender, rows, n_slots)
    _slot_senders(burst, rows, senders, ids, sender)
    fit, measurement = fit_zone(grid, sender, len(ids), power, tones, noise)
    update_noise(noise_totals, noise, measurement)
    gains = update_priors(fit, noise, history, ids)
    mse = wiener_shrink(fit, noise, history, ids, gains)
    snr = scratch(n_rows * SLOT_DATA, np.float32)
    equalise(grid, rows, power, tones, fit, mse, noise, symbols, snr)
    _list_bursts(mcs, n_slots, wanted, bursts)
    n_heard = first = 0
    for tx in range(len(ids)):
        count, error_energy = _demap_sender(
            symbols[first:], snr[first:], ids[tx], senders, wanted, bursts, interleavers, llr,
            mean_snr,
        )  # fmt: skip
        if count:
            own = heard[n_heard]
            own[0], own[1], own[2] = ids[tx], first + count, evm_db(error_energy, count)
            own[3], own[4], own[5] = gains[tx], fit.slopes_rad[tx, 0], fit.slopes_rad[tx, 1]
            n_heard, first = n_heard + 1, first + count
    return n_heard


@kernel
def _group_by_sender(senders: Ints, wanted: Ints, ids: Ints, grouped: Ints) -> int:
    """List the senders' ids, each once, and the wanted bursts in that order. Counts the ids."""
    n_ids = n_grouped = 0
    for b in wanted:
        if not 0 <= b < len(senders):
            raise ValueError("wanted bursts must be in the zone, and named once")
    for sender in senders:
        if sender < 0:
            raise ValueError("senders are counted from 0")
        is_new = True
        for tx in range(n_ids):
            is_new &= ids[tx] != sender
        if is_new:
            ids[n_ids], n_ids = sender, n_ids + 1
            for b in wanted:
                if senders[b] == sender:
                    grouped[n_grouped], n_grouped = b, n_grouped + 1
    return n_ids


@kernel
def _slot_senders(
    burst: NDArray[np.int16], rows: Ints, senders: Ints, ids: Ints, out: Ints
) -> None:
    """Each slot's place in `ids`, for the subchannels that have a wanted slot."""
    n_rows = 0
    for s in range(burst.shape[0]):
        before = n_rows
        for c in range(burst.shape[1]):
            n_rows += rows[s, c] >= 0
        for c in range(burst.shape[1]):
            out[s, c] = IGNORED if n_rows == before else IDLE
            for tx in range(len(ids) if n_rows > before and burst[s, c] >= 0 else 0):
                if ids[tx] == senders[burst[s, c]]:
                    out[s, c] = tx


@kernel
def _list_bursts(mcs: NDArray[np.int8], n_slots: Ints, wanted: Ints, bursts: Ints) -> None:
    """Give each wanted burst a column of `bursts`: its MCS, its slots, and where its LLRs and its
    bytes start and end."""
    n_bits = n_bytes = 0
    for i in range(len(wanted)):
        index, count = mcs[wanted[i]], n_slots[wanted[i]]
        bursts[0, i], bursts[1, i], bursts[2, i], bursts[4, i] = index, count, n_bits, n_bytes
        n_bits += count * SLOT_DATA * BITS_PER_SYMBOL[index]
        n_bytes += count // REPETITION[index] * BYTES_PER_SLOT[index]
        bursts[3, i], bursts[5, i] = n_bits, n_bytes


@kernel
def _demap_sender(
    symbols: Complexes, snr: Singles, sender: int, senders: Ints, wanted: Ints, bursts: Ints,
    interleavers: Places, llr: Singles, mean_snr: Floats,
) -> tuple[int, float]:  # fmt: skip
    """Fill in `llr` and `mean_snr` for one sender's wanted bursts, with which `symbols` start.

    Returns the number of its symbols, and their error energy.
    """
    end, total = 0, 0.0
    for i in range(len(wanted)):
        if senders[wanted[i]] == sender:
            low, end = end, end + SLOT_DATA * bursts[1, i]
            own = llr[bursts[2, i] :]
            energy, mean_snr[i] = chain.demap(
                symbols[low:end], snr[low:end], bursts[0, i], interleavers, own
            )
            total += energy
    return end, total
