"""An AMC zone's grid to decoded bursts, in either direction."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import pilot_fit
from .amc import SLOT_PILOTS, checked, slot_rows
from .coding.bursts import decode_bursts, demap_bursts, error_power
from .kernel import Complexes, Doubles, Floats, Indices
from .mcs import Fec
from .noise import NoiseTracker
from .numerology import SLOT_DATA, SLOT_SYMBOLS, Profile
from .ofdm import level_dbfs
from .subcarriers import amc_slot_positions, amc_tones
from .zone import Decoded, Quality, Zone


class ZoneReading(NamedTuple):
    bursts: list[Decoded]
    quality: dict[int, Quality]
    """Of each sender of a wanted burst."""
    constellation: dict[int, Complexes]


class ZoneReceiver:
    """Remembers how selective each sender's channel is, in time and in frequency."""

    def __init__(self, profile: Profile, fec: Fec, noise: NoiseTracker) -> None:
        self._profile, self._fec, self._noise = profile, fec, noise
        self._tones = amc_tones(profile.fft_size)
        self._history = np.zeros((1, 2, pilot_fit.TIME_TERMS, SLOT_PILOTS))

    def receive(
        self,
        grid: Complexes,
        zone: Zone,
        senders: Sequence[int],
        wanted: Sequence[int],
        earlier_soft: Sequence[Floats | None] | None,
    ) -> ZoneReading:
        """Decode the `wanted` bursts, and update the noise from the whole zone.

        grid: starts with the zone. senders: an id per burst. earlier_soft: per wanted burst.
        """
        zone = checked(zone, grid)
        if len(senders) != len(zone.mcs) or min(senders, default=0) < 0:
            raise ValueError(f"{len(zone.mcs)} bursts need as many senders, not {senders}")
        if len(set(wanted)) != len(wanted) or min(wanted, default=0) < 0:
            raise ValueError(f"bursts cannot be wanted as {wanted}")
        index = {sender: i for i, sender in enumerate(dict.fromkeys(senders))}
        slot_senders = np.array([*(index[sender] for sender in senders), -1])[zone.burst]
        fit = self._fit(grid, slot_senders, zone.power, len(index))
        if not len(wanted):
            return ZoneReading([], {}, {})

        counts, all_mcs = zone.slot_counts(), zone.mcs.tolist()
        n_slots, mcs = [counts[b] for b in wanted], [all_mcs[b] for b in wanted]
        rows = slot_rows(zone, wanted, n_slots)
        symbols = np.empty((sum(n_slots), SLOT_DATA), np.complex64)
        snr = np.empty(symbols.shape, np.float32)
        noise, ids = self._noise.power, np.array(list(index))
        error, gains = pilot_fit.shrink(fit, noise, self._history_up_to(max(index)), ids)
        positions = amc_slot_positions()
        pilot_fit.equalise(
            grid, rows, zone.power, self._tones, positions, fit, error, noise, symbols, snr
        )

        quality, constellation = {}, {}
        errors = error_power(symbols, mcs, n_slots).tolist()
        for sender, spans in _spans([senders[b] for b in wanted], n_slots).items():
            constellation[sender] = np.concatenate([symbols[span] for span in spans]).ravel()
            evm = sum(sum(errors[span]) for span in spans) * SLOT_DATA / constellation[sender].size
            quality[sender] = self._quality(evm, gains[index[sender]], fit.slopes[index[sender]])
        return ZoneReading(
            self._decode(symbols, snr, mcs, n_slots, earlier_soft), quality, constellation
        )

    def _fit(
        self, grid: Complexes, slot_senders: Indices, power: Floats, n_senders: int
    ) -> pilot_fit.Fit:
        idle, residue, noise = self._noise.blank(), self._noise.blank(), self._noise.power
        pilots, runs = pilot_fit.gather(grid, slot_senders, power, self._tones, idle)
        n_symbols = SLOT_SYMBOLS * power.shape[1]
        fit = pilot_fit.Fit(
            runs,
            terms=np.zeros((len(runs), pilot_fit.TIME_TERMS, SLOT_PILOTS), np.complex64),
            basis=np.zeros((len(runs), n_symbols, pilot_fit.TIME_TERMS), np.float32),
            dual=np.zeros((len(runs), power.shape[1], pilot_fit.TIME_TERMS), np.float32),
            stagger=np.zeros((len(runs), 3, 4, 4), np.float32),
            variance=np.zeros((len(runs), pilot_fit.TIME_TERMS)),
            phase=np.empty((n_senders, n_symbols)),
            slopes=np.empty((n_senders, 2)),
        )
        wobble = np.zeros((n_senders, n_symbols, 2))
        pilot_fit.find_slopes(pilots, power, noise, fit)
        pilot_fit.find_bases(power, fit)
        pilot_fit.fit_runs(pilots, power, noise, fit, residue, wobble)
        if pilot_fit.follow_phase(wobble, fit.phase):
            fit.terms.fill(0)
            residue.fill(0)
            pilot_fit.fit_runs(pilots, power, noise, fit, residue, wobble)
        self._noise.update(idle + residue)
        return fit

    def _history_up_to(self, sender: int) -> Doubles:
        missing = sender + 1 - len(self._history)
        if missing > 0:
            self._history = np.pad(self._history, [(0, missing), (0, 0), (0, 0), (0, 0)])
        return self._history

    def _decode(
        self,
        symbols: Complexes,
        snr: Floats,
        mcs: list[int],
        n_slots: list[int],
        earlier_soft: Sequence[Floats | None] | None,
    ) -> list[Decoded]:
        soft = demap_bursts(symbols, snr, mcs, n_slots)
        if earlier_soft is not None:
            for now, earlier in zip(soft, earlier_soft, strict=True):
                if earlier is not None:
                    now += earlier
        return list(map(Decoded, decode_bursts(soft, mcs, n_slots, self._fec), soft))

    def _quality(self, evm: float, gain: float, slopes: Doubles) -> Quality:
        profile, (tilt, spin) = self._profile, slopes.tolist()
        return Quality(
            evm_db=10 * math.log10(evm + 1e-12),
            level_dbfs=level_dbfs(gain),
            frequency_offset_hz=spin / math.tau * profile.sample_rate_hz / profile.symbol_samples,
            timing_offset_samples=-tilt / math.tau * profile.fft_size,
        )


def _spans(senders: list[int], n_slots: list[int]) -> dict[int, list[slice]]:
    """The rows that each sender's bursts fill."""
    spans: dict[int, list[slice]] = {}
    row = 0
    for sender, count in zip(senders, n_slots, strict=True):
        if count:
            spans.setdefault(sender, []).append(slice(row, row + count))
        row += count
    return spans
