"""The uplink's sounding symbol to each sounder's channel and SINR."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..estimation.comb import Comb, design_comb, new_gain_filter, read_comb, sinr_db, track_gains
from ..jit import Complexes, Fields, Floats, Ints, kernel
from ..numerology import SUBCHANNEL_TONES, FrameLayout
from ..ofdm.sounding import SOUNDING_AMPLITUDE, sounding_slots, sounding_tones
from ..scratch import scratch

# Boosted SNR of a sounding that counts as detected: -7 dB at nominal power, and 10 sigma of noise.
_MIN_SNR = 1.5


class Soundings(NamedTuple):
    """Each has a row for each sounder. Those of one that was not heard hold nothing."""

    sinr_db: Floats
    channel: Complexes
    levels: list[list[float]]
    """Whether it was heard, its mean power gain, and its delay in samples."""


class SoundingReader:
    def __init__(self, layout: FrameLayout) -> None:
        self._combs = _stacked_combs(layout)
        self._new_filter = new_gain_filter(layout.profile.n_subchannels)[None]
        self._filters = self._new_filter.copy()  # by station id

    def read(
        self, symbol: Complexes, sounders: Sequence[int], floor: Floats, data_noise: Floats
    ) -> Soundings:
        """sounders: the id in each of the cell's sounding slots, from the first.

        floor: the noise in the `symbol`, and data_noise: that in the zone, per triplet.
        """
        if (missing := max(sounders) + 1 - len(self._filters)) > 0:
            self._filters = np.concatenate([self._filters, *[self._new_filter] * missing])
        n, n_subchannels = len(sounders), self._filters.shape[2]
        sinr, levels = np.empty((n, n_subchannels)), np.empty((n, 3))
        channel = np.empty((n, SUBCHANNEL_TONES * n_subchannels), np.complex64)
        ids = np.array(sounders, np.int64)
        _read(self._combs, symbol, ids, floor, data_noise, self._filters, sinr, channel, levels)
        return Soundings(sinr, channel, levels.tolist())


@cache
def _stacked_combs(layout: FrameLayout) -> Fields:
    """The fields of a `Comb`, each with a row for each sounding slot."""
    size = layout.profile.fft_size
    # One subcarrier in nine tells delays apart up to N / 18 either side of their centre.
    combs = [
        design_comb(size, tuple(sounding_tones(size, slot)), SOUNDING_AMPLITUDE, size / 20)
        for slot in sounding_slots(layout)
    ]
    return tuple(map(np.array, zip(*combs, strict=True)))


@kernel
def _read(
    combs: Fields, symbol: Complexes, ids: Ints, floor: Floats, data_noise: Floats, filters: Floats,
    sinr: Floats, channel: Complexes, levels: Floats,
) -> None:  # fmt: skip
    pilots, triplets, spacing, amplitude, tones, first, taps, noise_gain = combs
    gains = scratch(sinr.shape[1], np.float64)
    for i in range(len(ids)):
        comb = Comb(
            pilots[i], triplets[i], spacing[i], amplitude[i], tones[i], first[i], taps[i],
            noise_gain[i],
        )  # fmt: skip
        delay_samples, _, snr, _, gain = read_comb(comb, symbol, floor, channel[i])
        levels[i, 0], levels[i, 1], levels[i, 2] = snr > _MIN_SNR, gain, delay_samples
        if snr > _MIN_SNR:
            track_gains(comb, channel[i], floor, filters[ids[i]], gains)
            sinr_db(gains, data_noise, sinr[i])
