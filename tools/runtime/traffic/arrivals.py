"""When packets arrive, and how large they are."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ....configs.schema.stations import Flow
from ....configs.traces.packets import read_packet_trace
from ....scheduler.interface import Floats, Ints

MIN_SDU_BYTES = 16
DEFAULT_SDU_BYTES = 256
PRESET_KBPS = {"voip": 64.0, "web": 128.0, "video": 384.0, "download": 1024.0}
_PRESET_SDU_BYTES = {"voip": 160, "web": 1000, "video": 1000, "download": 1400}

_CHUNK = 64
_PAGE_BYTES, _PAGE_SIGMA = 8000, 1.0  # the mean and the log-normal spread of a web object
_PICTURE_S, _PICTURE_SIGMA = 0.04, 0.2
_PICTURE_WEIGHTS = np.array([4.0] + [1.0] * 11)  # a key picture, then those predicted from it
_DOWNLOAD_BURST = 4  # packets, as a TCP sender releases them

_Chunks = Iterator[tuple[Floats, Ints]]
_Pattern = Callable[[float, int, np.random.Generator], _Chunks]


def mean_rate_kbps(flow: Flow) -> float | None:
    """What the flow offers, where the scenario says."""
    return PRESET_KBPS.get(flow.traffic, flow.rate_kbps)


def sdu_bytes(flow: Flow) -> int:
    return flow.sdu_bytes or _PRESET_SDU_BYTES.get(flow.traffic, DEFAULT_SDU_BYTES)


class Arrivals:
    """The packets of a timed flow, from time 0. They depend on `rng` alone, not on the reader."""

    def __init__(self, flow: Flow, rng: np.random.Generator, run_s: float = math.inf) -> None:
        self._flow, self._rng = flow, rng
        self._chunks: _Chunks
        self._origin_s = 0.0
        self._times_s: Floats = np.zeros(0)
        self._sizes: Ints = np.zeros(0, np.int64)
        if flow.trace is None:
            self.set_rate(mean_rate_kbps(flow) or 0.0, 0.0)
        else:
            times_s, sizes = read_packet_trace(flow.trace, flow.trace_format, run_s)
            self._chunks = iter([(times_s, np.maximum(sizes, MIN_SDU_BYTES).astype(np.int64))])

    def set_rate(self, rate_kbps: float, from_s: float) -> None:
        self._origin_s = from_s
        self._times_s, self._sizes = self._times_s[:0], self._sizes[:0]
        self._chunks = iter(())
        if rate_kbps:
            pattern = _PATTERNS[self._flow.traffic]
            self._chunks = pattern(rate_kbps * 1e3 / 8, sdu_bytes(self._flow), self._rng)

    def until(self, time_s: float) -> tuple[Floats, Ints]:
        """The times and sizes of the packets not yet taken that arrive by `time_s`."""
        while (not len(self._times_s) or self._times_s[-1] <= time_s) and self._draw():
            pass
        return self._take(int(self._times_s.searchsorted(time_s, "right")))

    def one_by_one(self) -> Iterator[tuple[float, int]]:
        """The same, for a reader that takes a few in each frame. Ask again after `set_rate`."""
        while len(self._times_s) or self._draw():
            times_s, sizes = self._take(_CHUNK)
            yield from zip(times_s.tolist(), sizes.tolist(), strict=True)

    def _draw(self) -> bool:
        if (chunk := next(self._chunks, None)) is not None:
            self._times_s = np.concatenate([self._times_s, chunk[0] + self._origin_s])
            self._sizes = np.concatenate([self._sizes, chunk[1]])
        return chunk is not None

    def _take(self, count: int) -> tuple[Floats, Ints]:
        taken = self._times_s[:count], self._sizes[:count]
        self._times_s, self._sizes = self._times_s[count:], self._sizes[count:]
        return taken


def _ticks(interval_s: float, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Even times from a random phase, so that equal flows do not move in step."""
    start = rng.random()
    while True:
        yield (start + np.arange(count)) * interval_s
        start += count


def _random_ticks(interval_s: float, rng: np.random.Generator) -> Iterator[Floats]:
    last_s = 0.0
    while True:
        times_s = last_s + np.cumsum(rng.exponential(interval_s, _CHUNK))
        last_s = times_s[-1]
        yield times_s


def _cut(times_s: Floats, object_bytes: Floats, size: int) -> tuple[Floats, Ints]:
    """Each object as packets of `size` and a last, shorter one, all arriving at once."""
    whole = np.maximum(np.rint(object_bytes).astype(np.int64), 1)
    counts = -(-whole // size)
    sizes = np.full(counts.sum(), size, np.int64)
    sizes[np.cumsum(counts) - 1] = np.maximum(whole - (counts - 1) * size, MIN_SDU_BYTES)
    return np.repeat(times_s, counts), sizes


def _unit_log_normal(sigma: float, count: int, rng: np.random.Generator) -> Floats:
    return rng.lognormal(-(sigma**2) / 2, sigma, count)


def _constant(bytes_per_s: float, size: int, rng: np.random.Generator) -> _Chunks:
    for times_s in _ticks(size / bytes_per_s, _CHUNK, rng):
        yield times_s, np.full(_CHUNK, size, np.int64)


def _poisson(bytes_per_s: float, size: int, rng: np.random.Generator) -> _Chunks:
    for times_s in _random_ticks(size / bytes_per_s, rng):
        yield times_s, np.full(_CHUNK, size, np.int64)


def _web(bytes_per_s: float, size: int, rng: np.random.Generator) -> _Chunks:
    for times_s in _random_ticks(_PAGE_BYTES / bytes_per_s, rng):
        yield _cut(times_s, _PAGE_BYTES * _unit_log_normal(_PAGE_SIGMA, _CHUNK, rng), size)


def _video(bytes_per_s: float, size: int, rng: np.random.Generator) -> _Chunks:
    pictures = bytes_per_s * _PICTURE_S * _PICTURE_WEIGHTS / _PICTURE_WEIGHTS.mean()
    for times_s in _ticks(_PICTURE_S, len(pictures), rng):
        yield _cut(times_s, pictures * _unit_log_normal(_PICTURE_SIGMA, len(pictures), rng), size)


def _download(bytes_per_s: float, size: int, rng: np.random.Generator) -> _Chunks:
    for times_s in _ticks(_DOWNLOAD_BURST * size / bytes_per_s, _CHUNK, rng):
        yield _cut(times_s, np.full(_CHUNK, float(_DOWNLOAD_BURST * size)), size)


_PATTERNS: dict[str, _Pattern] = {
    "cbr": _constant,
    "poisson": _poisson,
    "voip": _constant,
    "web": _web,
    "video": _video,
    "download": _download,
}
