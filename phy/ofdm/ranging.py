"""CDMA ranging: 144 BPSK subcarriers that run unbroken through the first two uplink symbols.

Detection is by successive interference cancellation (SIC): despread each code, take the IFFT for
its power delay profile, fit the strongest code's paths by matching pursuit, subtract them and
repeat. The metric is normalised by the residual energy (CFAR), so that other codes and a wrong
noise estimate raise no false alarm.
"""

import math
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..jit import TINY, Complexes, Floats, Ints, Singles, fill_phasors, kernel, power_of, scaled
from ..numerology import N_RANGING_CODES, TRIPLET_TONES, Profile
from ..scratch import scratch
from ..zone import RangingHit
from .subcarriers import amc_tones, central_tones

RANGING_TONES = 144
RANGING_AMPLITUDE = 3**0.5
"""All of a mobile's nominal power at FFT 512."""

_DELAYS = 256  # steps over one symbol body; a path is 1.8 steps wide
_PATH_WINDOW = 20  # steps each side of a code's strongest path that may hold its others
_THRESHOLD = 18.0  # false alarms are under exp(-18) per code and delay
_ENERGY_GATE = 1.3  # energy over the noise's, under which no code could pass
_MAX_PHASE_STD_RAD = 0.07  # radians per symbol, which is 1% of a subcarrier
_NEARLY_FULL_DB = 1.5
_MAX_CODES = 8
_MAX_PATHS = 64


@cache
def ranging_codes() -> Singles:
    """Every code as signs, for UL_PermBase 0; shape (256, 144)."""
    bits = [0, 0, 1, 0, 1, 0, 1, 1, 0, 0, 0, 0, 0, 0, 0]  # stages 15 down to 1
    for _ in range(N_RANGING_CODES * RANGING_TONES):
        bits.append(bits[-1] ^ bits[-4] ^ bits[-7] ^ bits[-15])
    return 1 - 2 * np.array(bits[15:], np.float32).reshape(N_RANGING_CODES, RANGING_TONES)


@cache
def _carriers(fft_size: int) -> tuple[Ints, Complexes]:
    """The subcarriers, and the phase that each gains over one symbol with its prefix."""
    tones = central_tones(fft_size, RANGING_TONES)
    return tones, np.exp(2j * np.pi * (tones - fft_size // 2) / 8).astype(np.complex64)


def write_ranging(grid: Complexes, code: int) -> None:
    if not 0 <= code < N_RANGING_CODES:
        raise ValueError(f"ranging code is {code}; allowed: 0 to {N_RANGING_CODES - 1}")
    tones, advance = _carriers(grid.shape[1])
    grid[0, tones] = RANGING_AMPLITUDE * ranging_codes()[code]
    grid[1, tones] = grid[0, tones] * advance


class _DetectedCode(NamedTuple):
    code: int
    peak: int
    """Delay step of its strongest path."""
    signal: Complexes
    """Its fitted share of the second symbol; shape (144,)."""


class RangingDetector:
    """Detects codes from half a symbol early to a whole symbol late."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._tones, self._advance = _carriers(profile.fft_size)
        self._triplets = np.searchsorted(amc_tones(profile.fft_size), self._tones) // TRIPLET_TONES
        self._offsets = self._tones - profile.fft_size // 2

    def detect(self, grid: Complexes, noise: Floats, codes: range) -> list[RangingHit]:
        """The codes in the uplink's `grid`, strongest first. noise: per triplet."""
        if not codes or _energy(grid[1], self._tones, self._triplets, noise) < _ENERGY_GATE:
            return []
        floor = float(noise.min())
        weights = (floor / noise[self._triplets]).astype(np.float32)
        residual = grid[1, self._tones] * self._advance.conj()
        candidates = list(codes)
        found: list[_DetectedCode] = []
        while candidates and len(found) < _MAX_CODES:
            best = self._strongest(residual * weights, candidates)
            if best is None:
                break
            candidates.remove(best.code)
            found.append(best)
            for code, peak, signal in reversed(found):
                _fit_paths(residual, weights, ranging_codes()[code], self._offsets, peak, signal)
        return self._measure(found, residual, grid[0, self._tones], weights, floor) if found else []

    def detect_in_guard(self, grid: Complexes, noise: Floats, codes: range) -> list[RangingHit]:
        """The same where `grid` holds guard symbols, and then the two ranging symbols.

        A code shows in up to three pairs of symbols. Its timing is taken from the last pair whose
        second symbol it nearly fills, and counts from the ranging symbols.
        """
        last, seen = len(grid) - 2, defaultdict(list)
        for first in range(last + 1):
            for hit in self.detect(grid[first:], noise, codes):
                offset = hit.timing_offset_samples - (last - first) * self._profile.symbol_samples
                seen[hit.code].append(hit._replace(timing_offset_samples=offset))
        hits = []
        for same in seen.values():
            least_db = max(hit.snr_db for hit in same) - _NEARLY_FULL_DB
            hits.append([hit for hit in same if hit.snr_db >= least_db][-1])
        return sorted(hits, key=lambda hit: -hit.snr_db)

    def _delay_profiles(self, despread: Complexes) -> Singles:
        """Power delay profiles: shape (codes, 144) to (codes, 256)."""
        half = RANGING_TONES // 2
        padded = np.zeros((len(despread), _DELAYS), np.complex64)
        padded[:, :half], padded[:, half + 1 : 2 * half + 1] = (
            despread[:, :half],
            despread[:, half:],
        )
        return np.asarray(np.abs(fft.ifft(padded, norm="forward", overwrite_x=True)) ** 2)

    def _strongest(self, weighted: Complexes, candidates: list[int]) -> _DetectedCode | None:
        energy = float(np.vdot(weighted, weighted).real)
        if not 0 < energy < math.inf:
            return None
        scores = self._delay_profiles(ranging_codes()[candidates] * (weighted / math.sqrt(energy)))
        row, peak = divmod(int(scores.argmax()), _DELAYS)
        if scores[row, peak] < _THRESHOLD:
            return None
        return _DetectedCode(candidates[row], peak, np.zeros(RANGING_TONES, np.complex64))

    def _measure(
        self,
        found: list[_DetectedCode],
        residual: Complexes,
        first: Complexes,
        weights: Singles,
        floor: float,
    ) -> list[RangingHit]:
        """first: the first symbol. weights: `floor` over each subcarrier's noise."""
        signals = np.array([hit.signal for hit in found], np.complex128)
        weighted = signals.conj() * weights
        # Each code's gain in the first symbol, against the second, with the others taken out.
        inverse = np.linalg.pinv(weighted @ signals.T, hermitian=True)
        gains = inverse @ (weighted @ first)
        ratios = gains / (1 + inverse @ (weighted @ residual))
        # What spills from a code that fills only part of a window disturbs only the other codes.
        leakage = first - gains @ signals if len(found) > 1 else residual
        unexplained = np.mean(np.abs(leakage) ** 2 * weights)
        ratio_stds = np.sqrt(unexplained * np.abs(inverse.diagonal()))

        despread = ranging_codes()[[hit.code for hit in found]] * (signals + residual) * weights
        residual_energy = float((np.abs(residual * weights) ** 2).sum())
        snrs = (np.abs(signals) ** 2 * weights).mean(axis=1) / (floor * RANGING_AMPLITUDE**2)
        hits = []
        for i, paths in enumerate(self._delay_profiles(despread.astype(np.complex64))):
            steps = np.arange(found[i].peak - _PATH_WINDOW, found[i].peak + _PATH_WINDOW + 1)
            power = paths[steps % _DELAYS].astype(np.float64)
            power[power < min(max(5 * residual_energy, power.max() / 50), power.max() / 2)] = 0
            delay = float(steps @ power / power.sum()) * self._profile.fft_size / _DELAYS
            offsets = self._offsets_from(delay, complex(ratios[i]), float(ratio_stds[i]))
            hits.append(RangingHit(found[i].code, *offsets, 10 * math.log10(snrs[i] + TINY)))
        return hits

    def _offsets_from(self, delay: float, ratio: complex, ratio_std: float) -> tuple[float, float]:
        """Timing and CFO, from the delay modulo N and the first symbol over the second.

        A late code fills only part of the first window, and an early one of the second. Where the
        ratio is noisy, the timing is taken to be usual and the CFO to be zero. The CFO is the
        ratio's phase over the time between the two windows.
        """
        profile = self._profile
        n, prefix = profile.fft_size, profile.prefix_samples

        def missed(delay: float) -> tuple[float, float]:
            return min(max(delay - 5 / 8 * prefix, 0), n), max(-delay - 3 / 8 * prefix, 0)

        def cost(delay: float) -> float:
            first, second = missed(delay)
            mismatch = math.atan2(n - first, n - second) - math.atan(abs(ratio))
            return mismatch**2 + (0 if -prefix < delay <= n - prefix else (5 * ratio_std) ** 2)

        delay = min((d for d in (delay - n, delay, delay + n) if -n / 2 < d < 1.25 * n), key=cost)
        lost = sum(missed(delay))
        if lost > 0.75 * n or ratio_std > _MAX_PHASE_STD_RAD * abs(ratio):
            return delay, 0.0
        turns = -math.atan2(ratio.imag, ratio.real) / math.tau
        return delay, turns * profile.sample_rate_hz / (profile.symbol_samples - lost / 2)


@kernel
def _energy(symbol: Complexes, tones: Ints, triplets: Ints, noise: Floats) -> float:
    total = 0.0
    for k in range(len(tones)):
        total += power_of(symbol[tones[k]]) / noise[triplets[k]]
    return total / len(tones)


@kernel
def _fit_paths(
    residual: Complexes,
    weights: Singles,
    code: Singles,
    offsets: Ints,
    peak: int,
    signal: Complexes,
) -> None:
    """Matching pursuit: move paths near `peak` from `residual` to `signal`."""
    twiddles = scratch(_DELAYS, np.complex64)
    fill_phasors(0.0, -2 * np.pi / _DELAYS, twiddles)
    paths = np.empty((2 * _PATH_WINDOW + 1, RANGING_TONES), np.complex64)
    for d in range(len(paths)):
        for k in range(RANGING_TONES):
            paths[d, k] = scaled(
                twiddles[offsets[k] * (peak - _PATH_WINDOW + d) & _DELAYS - 1], code[k]
            )
    total, weighted = 0.0, np.empty(RANGING_TONES, np.complex64)
    for k in range(RANGING_TONES):
        total += weights[k]
    for _ in range(_MAX_PATHS):
        energy = 0.0
        for k in range(RANGING_TONES):
            weighted[k] = scaled(residual[k], weights[k] / total)
            energy += power_of(weighted[k])
        best, gain = 0, np.complex64(0)
        for d in range(len(paths)):
            correlation, path = np.complex64(0), paths[d]
            for k in range(RANGING_TONES):
                correlation += weighted[k] * path[k].conjugate()
            if power_of(correlation) > power_of(gain):
                best, gain = d, correlation
        if not power_of(gain) > 5 * energy:
            return
        for k in range(RANGING_TONES):
            residual[k] -= gain * paths[best, k]
            signal[k] += gain * paths[best, k]
