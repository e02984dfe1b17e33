"""A mobile's receiver: a stream of samples to maps, bursts and SINR."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..coding.fch import Fch
from ..estimation.comb import sinr_db
from ..estimation.interference import InterferenceMeter
from ..jit import Complexes, Floats, Singles
from ..mcs import Fec
from ..numerology import N_PREAMBLES, FrameLayout
from ..ofdm.cover import cover, cover_signs
from ..ofdm.modem import level_dbfs
from ..ofdm.subcarriers import downlink_signs, segment_groups
from ..sample_buffer import SampleBuffer
from ..sync.cell_search import CellSearch
from ..sync.tracking import SyncTracker
from ..zone import Decoded, Quality, Zone
from .data_zone import ZoneReceiver
from .frame_head import FrameHead, HeadReader
from .map_zone import HeardMap, MapReader

MAX_OFFSET_HZ = 200e3
"""The largest CFO, from the tuning, that cell search covers."""
COAST_FRAMES = 4
"""Frames in a row that may be missed before the lock is given up; more in a fade."""

_MIN_COHERENCE = 12.0
_FINE_SYNC_ROUNDS = 2  # each moves the timing by a prefix at most
_FADED_MISS_WEIGHT = 0.2  # of a frame whose preamble is there, but too weak for an FCH


@dataclass(slots=True)
class DownlinkFrame:
    """One downlink. While the receiver coasts through a fade, `fch` and `map_burst` are None.

    Its symbols are the receiver's, so decode them before the next frame is taken.
    """

    fch: Fch | None
    map_burst: bytes | None
    start_sample: float
    """In our stream's count, at the centre of the delay profile."""
    clock_ratio: float
    """Our samples per sample of the base station: 1 + SFO."""
    residual_offset_hz: float
    """The CFO less the tuning."""
    preamble_index: int
    segmented: bool
    """Whether the maps keep to the cell's segment, as they do among neighbours."""
    channel: Complexes
    """Frequency response at the preamble, per used subcarrier; shape (18 N,)."""
    constellation: Complexes
    """The equalised symbols of the map, or of the bursts once some are decoded."""
    sinr_db: Floats
    """Per subchannel at nominal power, as `comb.sinr_db` defines it; shape (N,)."""
    quality: Quality
    """The EVM is that of `constellation`. The frequency is from our nominal carrier."""
    _head: FrameHead = field(repr=False)
    _cell: "_CellLock" = field(repr=False)

    def open_zone(self, map_symbols: int, zone: Zone, frame_number: int) -> None:
        """In a segmented cell, take the cover code off, and count neighbours' data in `sinr_db`.

        Call it once in each frame, before `decode`.
        """
        if (meter := self._cell.meter) is not None:
            grid, floor = self._zone_grid(map_symbols), self._cell.head.noise.power
            cover(grid, cover_signs(self._cell.layout, frame_number))
            meter.add(grid, zone, np.zeros(len(zone.mcs), np.int64), floor)
            self._update_sinr()

    def decode(
        self,
        map_symbols: int,
        zone: Zone,
        wanted: Sequence[int],
        earlier_soft: Sequence[Singles | None] | None = None,
    ) -> list[Decoded]:
        """The `wanted` bursts of the AMC zone. Call it at most once.

        Their pilots refine `sinr_db`. `earlier_soft` has an entry for each wanted burst.
        """
        grid, senders = self._zone_grid(map_symbols), (0,) * len(zone.mcs)
        bursts = self._cell.zone.decode(grid, zone, senders, wanted, earlier_soft)
        if bursts:
            self._update_sinr()
            evm_db, self.constellation = self._cell.zone.first_sender()
            self.quality = Quality(evm_db, *self.quality[1:])
        return bursts

    def _zone_grid(self, map_symbols: int) -> Complexes:
        if map_symbols < 0:
            raise ValueError(f"map_symbols is {map_symbols}")
        if self._head is not self._cell.latest:
            raise RuntimeError("a later frame has taken the place of this one's symbols")
        return self._head.grid[1 + map_symbols :]

    def _update_sinr(self) -> None:
        """To the noise and interference in the data zone."""
        floor, meter = self._cell.head.noise.power, self._cell.meter
        sinr_db(self._head.gains, meter.mean(floor) if meter else floor, self.sinr_db)


class _CellLock:
    """The estimators' state, from the acquisition of a cell to its loss."""

    def __init__(self, layout: FrameLayout, fec: Fec, tracker: SyncTracker) -> None:
        self.layout, self.tracker = layout, tracker
        self.head, self.maps = HeadReader(layout), MapReader(layout)
        self.meter = InterferenceMeter(layout.profile.fft_size) if layout.segmented else None
        self.configure(layout.downlink_symbols, fec)
        self.is_synchronised = False
        self.latest: FrameHead | None = None
        self.frames, self.misses = 0, 0.0
        self._noise_when_decoded = 0.0

    def configure(self, downlink_symbols: int, fec: Fec) -> None:
        self.layout = replace(self.layout, downlink_symbols=downlink_symbols)
        self.signs = downlink_signs(self.layout)
        noise = self.meter.now if self.meter else self.head.noise
        self.zone = ZoneReceiver(self.layout.profile, fec, noise)

    def count(self, head: FrameHead, decoded: bool) -> None:
        if decoded:
            self.misses, self._noise_when_decoded = 0.0, head.total_noise
            return
        # A fade leaves the noise as it was. Lost timing spills the signal into it.
        has_preamble = head.preamble.coherence > _MIN_COHERENCE
        faded = has_preamble and head.total_noise < 2 * self._noise_when_decoded
        self.misses += _FADED_MISS_WEIGHT if faded else 1
        if not faded:
            self.head.forget_dc()  # in case an outlier was the cause


class DownlinkReceiver:
    """Acquires the cell, tracks it, and searches again when it is lost.

    With `survey`, for recordings, it looks for every preamble index, and goes back to search from
    the last good frame as soon as one is missed. `carrier_hz` may be infinite, for unknown.
    """

    def __init__(
        self, layout: FrameLayout, carrier_hz: float, fec: Fec = "cc", *, survey: bool = False
    ) -> None:
        self._layout, self._profile = layout, layout.profile
        self._carrier_hz, self._fec, self._survey = carrier_hz, fec, survey
        indices = range(N_PREAMBLES) if survey else [layout.preamble_index]
        layouts = [replace(layout, preamble_index=index) for index in indices]
        self._search = CellSearch(layouts, MAX_OFFSET_HZ)
        self._lookback = self._search.margin + self._profile.rtg_samples
        self._lookback += _FINE_SYNC_ROUNDS * self._profile.prefix_samples
        self._buffer = SampleBuffer(self._lookback + self._profile.fft_size)
        self._search_from = -self._profile.fft_size // 2
        self._cell: _CellLock | None = None
        self._tuning_hz = 0.0
        self.carrier_offset_hz = 0.0
        """CFO of the cell from our nominal carrier, whatever the tuning, when last locked."""

    @property
    def locked(self) -> bool:
        return self._cell is not None and self._cell.frames > 0

    def push(self, samples: Complexes, tuning_hz: float = 0.0) -> Iterator[DownlinkFrame]:
        """Take the next samples, and yield each downlink that is now complete.

        Leave `samples` as they are until the last has been taken.
        """
        if tuning_hz != self._tuning_hz:
            self._tuning_hz = tuning_hz
            self.reset()
        self._buffer.append(samples)
        return self._frames()

    def configure(self, downlink_symbols: int, fec: Fec) -> None:
        """Follow what the cell has said of itself, from the next frame on, and keep the lock."""
        self._layout = replace(self._layout, downlink_symbols=downlink_symbols)
        self._fec = fec
        if self._cell is not None:
            self._cell.configure(downlink_symbols, fec)

    def reset(self) -> None:
        """Drop the lock, and search the samples that come next. The sample count goes on."""
        if self._buffer.end:
            self._search_again(self._buffer.end)

    def skip_frame(self) -> None:
        """Coast through the next frame without reading it, as the radio will be elsewhere."""
        if self._cell is not None and self.locked:
            self._advance(self._cell, decoded=True)

    def _search_again(self, start: int) -> None:
        self._cell = None
        self._search_from = max(start, self._buffer.keep_from + self._lookback)
        self._buffer.keep_from = self._search_from - self._lookback

    def _frames(self) -> Iterator[DownlinkFrame]:
        while cell := self._cell or self._find_cell():
            length = len(cell.signs) * self._profile.symbol_samples
            if round(cell.tracker.start_sample) + length > self._buffer.end:
                break
            if not cell.is_synchronised:  # which moves the frame, so its end is checked again
                self._fine_sync(cell)
                self._cell = self._follow_fch(cell)
                self._cell.is_synchronised = True
                continue
            frame = self._read_frame(cell)
            if self._advance(cell, decoded=frame.fch is not None):
                self.carrier_offset_hz = self._tuning_hz + frame.residual_offset_hz
                yield frame
        self._buffer.settle()

    def _find_cell(self) -> _CellLock | None:
        """Search blocks at fixed places in the stream, so that chunking changes nothing."""
        search, profile = self._search, self._profile
        while (stop := self._search_from + search.step + search.margin) <= self._buffer.end:
            origin = self._search_from - search.margin
            found = search.find(self._buffer.view(origin, stop))
            if found:
                offset_hz = self._tuning_hz + found.cfo_cycles_per_sample * profile.sample_rate_hz
                # A fast crystal puts the cell below our carrier. No crystal is out by 200 ppm.
                error = -offset_hz / self._carrier_hz
                ratio = 1 + error if abs(error) < 200e-6 else 1.0
                tracker = SyncTracker(
                    profile, origin + found.start_sample, found.cfo_cycles_per_sample, ratio
                )
                layout = replace(self._layout, preamble_index=found.layout.preamble_index)
                self._cell = _CellLock(layout, self._fec, tracker)
                return self._cell
            self._search_again(self._search_from + search.step)
        return None

    def _advance(self, cell: _CellLock, decoded: bool) -> bool:
        """Go to the next frame, or back to searching. True if the lock held."""
        profile = self._profile
        after_preamble = round(cell.tracker.start_sample) + 2 * profile.symbol_samples
        if not decoded and not cell.frames:
            self._search_again(max(after_preamble, self._search_from + profile.fft_size))
        elif not decoded and self._survey:
            self._search_again(self._search_from)
        elif cell.misses > COAST_FRAMES:
            self._search_again(after_preamble)
        else:
            cell.frames += 1
            cell.tracker.next_frame()
            self._search_from = after_preamble if self._survey else round(cell.tracker.start_sample)
            self._buffer.keep_from = self._search_from - self._lookback
        return self._cell is not None

    def _fine_sync(self, cell: _CellLock) -> None:
        """Refine timing and CFO from the preamble and the FCH's pilots, before the first frame."""
        for _ in range(_FINE_SYNC_ROUNDS):
            head = self._glance(cell)
            if _is_coherent(head, head.cfo_rad_per_symbol):
                cell.tracker.jump(head.preamble, head.cfo_rad_per_symbol)

    def _follow_fch(self, cell: _CellLock) -> _CellLock:
        """Learn from a cell's first FCH whether it is segmented, and so where noise is measured."""
        fch = self._glance(cell).fch
        if fch and (fch.used_groups == segment_groups(cell.layout)) != cell.layout.segmented:
            layout = replace(cell.layout, segmented=not cell.layout.segmented)
            return _CellLock(layout, self._fec, cell.tracker)
        return cell

    def _glance(self, cell: _CellLock) -> FrameHead:
        """The preamble and the FCH alone, read so that the cell's estimators learn nothing."""
        return self._read_head(HeadReader(cell.layout), cell.tracker, cell.signs[:3])

    def _read_head(self, reader: HeadReader, tracker: SyncTracker, signs: Singles) -> FrameHead:
        start, gap, view = round(tracker.start_sample), self._profile.rtg_samples, self._buffer.view
        samples = view(start, start + len(signs) * self._profile.symbol_samples)
        has_gap = start >= gap  # unless the stream began later
        quiet = view(start - gap + gap // 5, start - gap // 16) if has_gap else samples
        return reader.read(samples, quiet, signs, tracker.placement(start))

    def _read_frame(self, cell: _CellLock) -> DownlinkFrame:
        tracker, layout = cell.tracker, cell.layout
        head = cell.latest = self._read_head(cell.head, tracker, cell.signs)
        grid, channel, _, sinr, preamble, fch, fch_cfo_rad, _, clipped_samples = head
        heard = fch and cell.maps.read(grid, channel, cell.head.noise.power, fch)
        burst, constellation, cfo_rad, evm_db = heard or HeardMap(
            None, cell.head.fch_symbols.flatten(), fch_cfo_rad, math.nan
        )
        if fch and _is_coherent(head, cfo_rad):
            tracker.correct(preamble, cfo_rad)
            level, delay_samples = level_dbfs(preamble.gain), preamble.delay_samples
        else:
            fch = burst = None
            evm_db = level = delay_samples = math.nan
        cell.count(head, fch is not None)
        residual_hz = tracker.cfo_cycles_per_sample * self._profile.sample_rate_hz
        offset_hz = self._tuning_hz + residual_hz
        frame = DownlinkFrame(
            fch, burst, tracker.start_sample, tracker.clock_ratio, residual_hz,
            layout.preamble_index, layout.segmented, channel, constellation, sinr,
            Quality(evm_db, level, offset_hz, delay_samples, clipped_samples), head, cell,
        )  # fmt: skip
        if cell.meter:
            frame._update_sinr()
        return frame


def _is_coherent(head: FrameHead, cfo_rad_per_symbol: float) -> bool:
    return head.preamble.coherence > _MIN_COHERENCE and math.isfinite(cfo_rad_per_symbol)
