"""The base station's receiver: a frame of samples to bursts, ranging codes and SINR."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..estimation.interference import InterferenceMeter, measure_beside_ranging, thermal_floor
from ..estimation.noise import NoiseTracker
from ..jit import Complexes, Floats, Singles, kernel
from ..mcs import Fec
from ..numerology import SLOT_SYMBOLS, SOUNDING_SYMBOL, UPLINK_ZONE_SYMBOL, FrameLayout
from ..ofdm.cover import cover, cover_signs
from ..ofdm.fft import twiddles
from ..ofdm.modem import IN_STEP, count_clipped, demodulate, level_dbfs
from ..ofdm.ranging import RangingDetector
from ..ofdm.sounding import empty_positions
from ..ofdm.subcarriers import uplink_signs
from ..zone import Decoded, Quality, RangingHit, Zone
from .data_zone import ZoneReceiver, ZoneResult
from .soundings import SoundingReader

# -9 dB: over what the estimator makes of noise, and 4 dB under what any MCS can decode.
_DTX_SNR = 0.125


class UplinkFrame(NamedTuple):
    """One uplink. The dictionaries are by station id."""

    bursts: list[Decoded]
    ranging: list[RangingHit]
    sinr_db: dict[int, Floats]
    """Of each detected sounder, at nominal power, as `comb.sinr_db` defines it; shape (N,)."""
    channel: dict[int, Complexes]
    """Frequency response of the same, per used subcarrier; shape (18 N,)."""
    quality: dict[int, Quality]
    """Of senders and those sounders. Clipping is the whole uplink's."""
    constellation: dict[int, Complexes]
    is_silent: list[bool]
    """For each burst, whether its pilots hold only noise: DTX, as after a missed map."""
    snr: dict[int, float]
    """If asked for: each sounder's mean over the thermal floor, linear, or 0 if it is not heard."""


class UplinkReceiver:
    def __init__(self, layout: FrameLayout, fec: Fec = "cc", measures_snr: bool = False) -> None:
        self._measures_snr = measures_snr
        self._layout, self._profile = layout, layout.profile
        self._signs = uplink_signs(layout)
        self._noise = NoiseTracker(self._profile.fft_size)
        self._meter = InterferenceMeter(self._profile.fft_size) if layout.segmented else None
        self._zone = ZoneReceiver(
            self._profile, fec, self._meter.now if self._meter else self._noise
        )
        self._control_noise = NoiseTracker(self._profile.fft_size)
        self._control_zone = ZoneReceiver(self._profile, fec, self._control_noise)
        self._ranging = RangingDetector(self._profile)
        self._soundings, self._twiddle = SoundingReader(layout), twiddles(self._profile.fft_size)
        self._grid = np.empty(self._signs.shape, np.complex64)

    def receive(
        self,
        frame_samples: Complexes,
        zone: Zone,
        sender: NDArray[np.int16] | Sequence[int],
        sounders: Sequence[int],
        ranging_codes: range,
        earlier_soft: Sequence[Singles | None] | None = None,
        data_columns: int | None = None,
        frame_number: int = 0,
    ) -> UplinkFrame:
        """Read the uplink of a whole frame, which starts with our own preamble.

        sender: the station id of each burst. sounders: the id in each sounding slot, from 0.
        data_columns: the first so many of the zone, which hold the first bursts, and no others.
        frame_number: that of the map which granted this uplink.
        """
        if len(sounders) > (most := self._layout.sounding_capacity):
            raise ValueError(f"{len(sounders)} sounders; at most {most} fit")
        if frame_samples.dtype != np.complex64 or not frame_samples.flags.carray:
            frame_samples = np.array(frame_samples, np.complex64)
        samples, grid = frame_samples[self._layout.uplink_start_sample :], self._grid
        clipped = _samples_to_grid(samples, self._signs, self._twiddle, grid)
        empty = empty_positions(self._profile.fft_size, len(sounders))
        hits = self._detect_codes(frame_samples, grid, ranging_codes)
        # A late code runs on into the sounding symbol, and would pass for noise or for a sounder.
        latest = 0.75 * self._profile.prefix_samples
        undisturbed = all(hit.timing_offset_samples < latest for hit in hits)
        senders = np.asarray(sender).tolist()
        if self._meter:
            cover(grid[UPLINK_ZONE_SYMBOL:], cover_signs(self._layout, frame_number))
            measure_beside_ranging(self._noise, grid)
        elif undisturbed:
            self._noise.update_from_empty(grid[SOUNDING_SYMBOL], empty)
        bursts, quality, constellation, snr = self._read_zone(
            grid[UPLINK_ZONE_SYMBOL:], zone, senders, earlier_soft, data_columns
        )
        frame = UplinkFrame(
            bursts, hits, {}, {}, quality, constellation, [each < _DTX_SNR for each in snr], {}
        )
        if undisturbed and len(sounders):
            self._read_soundings(grid, sounders, frame)
        if clipped:
            for station, own in quality.items():
                quality[station] = own._replace(clipped_samples=clipped)
        return frame

    def _read_zone(
        self, grid: Complexes, zone: Zone, senders: list[int],
        earlier_soft: Sequence[Singles | None] | None, data_columns: int | None,
    ) -> ZoneResult:  # fmt: skip
        """Among neighbours, the control column is read apart. Their reports there are boosted, and
        would spoil the channel and noise estimates of the data in the same subchannels."""
        every = range(len(senders))
        if self._meter is None:
            return self._zone.receive(grid, zone, senders, every, earlier_soft)
        columns = zone.burst.shape[1] if data_columns is None else data_columns
        data, control = (
            zone._replace(burst=zone.burst[:, part], power=zone.power[:, part])
            for part in (slice(columns), slice(columns, None))
        )
        self._meter.add(grid, data, np.array(senders, np.int64), self._noise.power)
        n_data = int(data.burst.max(initial=-1)) + 1
        soft = earlier_soft and earlier_soft[:n_data]
        first = self._zone.receive(grid, data, senders, every[:n_data], soft)
        self._control_noise.power[:] = self._meter.now.power
        self._control_noise.totals[:] = self._meter.now.totals
        rest = grid[SLOT_SYMBOLS * columns :]
        second = self._control_zone.receive(rest, control, senders, every[n_data:], None)
        return ZoneResult(
            first.bursts + second.bursts, second.quality | first.quality,
            second.constellation | first.constellation, first.snr + second.snr,
        )  # fmt: skip

    def _detect_codes(
        self, frame_samples: Complexes, grid: Complexes, codes: range
    ) -> list[RangingHit]:
        layout, noise = self._layout, self._noise.power
        if not layout.guard_symbols:
            return self._ranging.detect(grid, noise, codes)
        guard = frame_samples[layout.uplink_start_sample - layout.guard_samples :]
        signs = np.ones((layout.guard_symbols + SOUNDING_SYMBOL, grid.shape[1]), np.float32)
        grid = np.empty(signs.shape, np.complex64)
        _samples_to_grid(guard, signs, self._twiddle, grid)
        return self._ranging.detect_in_guard(grid, noise, codes)

    def _read_soundings(self, grid: Complexes, sounders: Sequence[int], frame: UplinkFrame) -> None:
        noise = self._noise.power
        floor = thermal_floor(grid) if self._measures_snr else 0.0
        data_noise = self._meter.mean(noise) if self._meter else noise
        soundings = self._soundings.read(grid[SOUNDING_SYMBOL], sounders, noise, data_noise)
        for station, sinr_db, channel, (is_heard, gain, delay_samples) in zip(
            map(int, sounders), *soundings, strict=True
        ):
            if floor > 0:
                frame.snr[station] = gain / floor if is_heard else 0.0
            if is_heard:
                frame.sinr_db[station], frame.channel[station] = sinr_db, channel
                # The sounding sees the whole band, but only the denser pilots see long delays.
                own = frame.quality.get(station) or Quality(timing_offset_samples=delay_samples)
                frame.quality[station] = Quality(own.evm_db, level_dbfs(gain), *own[2:])


@kernel
def _samples_to_grid(
    samples: Complexes, signs: Singles, twiddle: Complexes, grid: Complexes
) -> int:
    """Returns how many were clipped."""
    demodulate(samples, signs, twiddle, IN_STEP, 0j, grid)
    return count_clipped(samples)
