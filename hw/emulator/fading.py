"""Tapped-delay-line fading, as a function of seed, station name and air time alone.

Each path is a sum of sinusoids, g(t) = sqrt(P / 32) sum_n exp(j (2 pi f_d cos(a_n) t + phi_n)),
with random phases phi_n and one angle of arrival a_n from each of 32 sectors. That gives Clarke's
(Jakes') Doppler spectrum, and can be evaluated at any instant. The direct ray of a Rician channel
is a path of one sinusoid.
"""

from collections.abc import Mapping

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from .fastmath import cos_sin, f32
from .seeding import rng_for
from .spec import ChannelSpec

N_SINUSOIDS = 32
_DIRECT_DOPPLER = 0.7  # of the greatest shift, as in the TDL models of TR 38.901
_LIGHT_KMH = 299_792_458 * 3.6


class Fading:
    """One station's paths. Both directions share them, so fading is reciprocal."""

    def __init__(self, name: str, channel: ChannelSpec, seed: int, carrier_hz: float) -> None:
        delays_us, powers = channel.paths()
        self.delays_s = np.array(delays_us, np.float64) * 1e-6
        self.powers = np.array(powers, np.float64)
        self.doppler_hz = channel.speed_kmh / _LIGHT_KMH * carrier_hz if channel.fades else 0.0
        self.sinusoids = np.zeros((len(powers), 3, N_SINUSOIDS))
        """Per path, the sinusoids' amplitudes, frequencies in Hz and phases in turns."""
        amplitudes = np.sqrt(powers)[:, None]
        if channel.fades:
            draws = rng_for(seed, name, "fading").random((2, len(powers), N_SINUSOIDS))
            self.sinusoids[:, 0] = amplitudes / np.sqrt(N_SINUSOIDS)
            self.sinusoids[:, 1] = self.doppler_hz * np.cos(
                (np.arange(N_SINUSOIDS) + draws[0]) * np.pi / N_SINUSOIDS
            )
            self.sinusoids[:, 2] = draws[1]
            if channel.has_line_of_sight:
                self.sinusoids[0, 0] = amplitudes[0] / N_SINUSOIDS
                self.sinusoids[0, 1] = _DIRECT_DOPPLER * self.doppler_hz
                self.sinusoids[0, 2] = draws[1, 0, 0]
        else:
            self.sinusoids[:, 0] = amplitudes / N_SINUSOIDS

    def path_gains(self, time_s: float) -> NDArray[np.complex64]:
        """Shape (n_paths,). Their powers sum to 1 on average."""
        return _gains_at(self.sinusoids, time_s)

    def frequency_response(self, time_s: float, offsets_hz: ArrayLike) -> NDArray[np.complex64]:
        """At offsets from the carrier, in their shape. The link's bulk delay is left out."""
        return _steering(self.delays_s, offsets_hz) @ self.path_gains(time_s)


class FadingBank:
    """The same fading for K stations at once, at N fixed offsets from the carrier."""

    def __init__(
        self,
        channels: Mapping[str, ChannelSpec],
        seed: int,
        carrier_hz: float,
        offsets_hz: ArrayLike,
    ) -> None:
        fadings = [Fading(name, channel, seed, carrier_hz) for name, channel in channels.items()]
        rows_by_delays: dict[bytes, list[int]] = {}
        for row, fading in enumerate(fadings):
            rows_by_delays.setdefault(fading.delays_s.tobytes(), []).append(row)
        self._shape = (len(fadings), np.size(offsets_hz))
        self._groups = [
            (
                np.array(rows),
                np.concatenate([fadings[row].sinusoids for row in rows]),
                _steering(fadings[rows[0]].delays_s, np.ravel(offsets_hz)).T.copy(),
            )
            for rows in rows_by_delays.values()
        ]

    def frequency_response(self, time_s: float) -> NDArray[np.complex64]:
        """Shape (K, N), with rows in the order of `channels`."""
        response = np.zeros(self._shape, np.complex64)
        for rows, sinusoids, steering in self._groups:
            _steer(_gains_at(sinusoids, time_s).reshape(rows.size, -1), steering, rows, response)
        return response


def _steering(delays_s: NDArray[np.float64], offsets_hz: ArrayLike) -> NDArray[np.complex64]:
    turns = np.asarray(offsets_hz, np.float64)[..., None] * delays_s
    return np.asarray(np.exp(-2j * np.pi * turns), np.complex64)


@njit(cache=True, nogil=True, fastmath=True)
def _steer(
    gains: NDArray[np.complex64], steering: NDArray[np.complex64], rows: NDArray[np.int64],
    out: NDArray[np.complex64],
) -> None:  # fmt: skip
    """out[rows] += gains @ steering. So thin a product is slower in BLAS, with its threads."""
    for k in range(len(rows)):
        row = out[rows[k]]
        for path in range(len(steering)):
            gain, turns = gains[k, path], steering[path]
            for n in range(len(row)):
                row[n] += gain * turns[n]


def _gains_at(sinusoids: NDArray[np.float64], time_s: float) -> NDArray[np.complex64]:
    gains = np.empty(len(sinusoids), np.complex64)
    sum_sinusoids(sinusoids, float(time_s), gains)
    return gains


@njit(cache=True, nogil=True, fastmath=True, forceinline=True)
def sum_sinusoids(
    sinusoids: NDArray[np.float64], time_s: float, gains: NDArray[np.complex64]
) -> None:
    """Fill `gains`, shape (n_paths,), from `sinusoids`, shape (n_paths, 3, N_SINUSOIDS)."""
    for path in range(sinusoids.shape[0]):
        real = imag = f32(0)
        for i in range(N_SINUSOIDS):
            turns = sinusoids[path, 1, i] * time_s + sinusoids[path, 2, i]
            cos, sin = cos_sin(f32(turns - np.rint(turns)))
            real += f32(sinusoids[path, 0, i]) * cos
            imag += f32(sinusoids[path, 0, i]) * sin
        gains[path] = complex(real, imag)
