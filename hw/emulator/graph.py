"""A network's air: a faded, delayed link each way between every mobile and every base station.

All base stations share one clock and one frame timing, as GPS would give them. So under TDD no base
station sends while another listens, nor does a mobile, and those links are left out.

K counts mobiles and B base stations.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..frontend import BASE_STATION, Samples, Waveform
from .air import Air
from .crystal import Crystal
from .fading import Fading
from .link import EmulatedLink
from .seeding import rng_for
from .spec import ChannelSpec, InterfererSpec

_SKIPPED_BELOW_DB = -20.0
"""A link this far under the noise would raise it by 0.04 dB, and is not computed."""
_UPLINK_PEAK_DB = 15.0
"""Allowed for a mobile that puts all of its power into one subchannel."""
_MOVE_EVERY_S = 0.1


class Paths(NamedTuple):
    """Between every mobile and every base station; each of shape (K, B)."""

    downlink_snr_db: NDArray[np.float64]
    uplink_snr_db: NDArray[np.float64]
    delay_us: NDArray[np.float64]
    """One way, on top of the channel's own."""


class MobileSpec(NamedTuple):
    channel: ChannelSpec
    """Its radio, and the kind of fading on all its links. `snr_db` is not used."""
    home: str
    """A base station. The mobile starts on its band, and that link fades as in a lone cell."""


class AirGraph(Air):
    """Only radios on one band hear each other. An interferer at `bs` is heard by every cell."""

    def __init__(
        self, waveform: Waveform, bands: Mapping[str, int], mobiles: Mapping[str, MobileSpec],
        paths_at: Callable[[float], Paths], is_moving: bool = False,
        interferers: Iterable[InterfererSpec] = (), seed: int = 0, rx_gain_db: float = 0.0,
    ) -> None:  # fmt: skip
        """bands: each base station's. The first must be named `bs`.
        paths_at: takes the air time in seconds.
        """
        self._columns = {name: b for b, name in enumerate(bands)}
        self._rows = {name: k for k, name in enumerate(mobiles)}
        super().__init__(waveform, {}, interferers, seed)
        self._mobiles, self._paths_at = mobiles, paths_at
        self._bands = {**bands, **{name: bands[each.home] for name, each in mobiles.items()}}
        self._rx_gains_db = dict.fromkeys(bands, rx_gain_db)
        for name in bands:
            self._radios[name] = self._make_radio(name, ChannelSpec(), Crystal())
        for name, (channel, _) in mobiles.items():
            start = rng_for(seed, name, "start").uniform(0, waveform.frame_samples - 1)
            self._radios[name] = self._make_radio(name, channel, Crystal(channel.clock_ppm, start))
            self._rx_gains_db[name] = channel.rx_gain_db
        self._move_samples = round(_MOVE_EVERY_S * waveform.sample_rate_hz) if is_moving else 0
        self._moves = 0
        # A sender's history reaches no further back. So far off, it is only interference.
        self._longest_us = 0.5e6 * waveform.frame_samples / waveform.sample_rate_hz
        self._paths = paths_at(0.0)
        self._heard: dict[str, list[tuple[EmulatedLink, float]]] = {}

    def band(self, node: str) -> int:
        return self._bands[node]

    def tune(self, mobile: str, band: int) -> None:
        """Move a mobile's radio to a band, from the next samples that anyone hears."""
        if band != self._bands[mobile]:
            self._bands[mobile] = band
            for node in (mobile, *self._columns):
                self._heard.pop(node, None)

    def listen(self, node: str, until: int, room: Samples | None = None) -> Samples:
        if self._move_samples and (moves := until // self._move_samples) > self._moves:
            self._moves = moves
            self._paths = self._paths_at(moves * _MOVE_EVERY_S)
            self._heard.clear()
        if node not in self._heard:
            self._connect(node)
        return super().listen(node, until, room)

    def set_snr_db(self, name: str, snr_db: float) -> None:
        """Does nothing: distance sets the SNR."""

    def _heard_by(self, node: str) -> Iterable[tuple[EmulatedLink, float]]:
        return self._heard[node]

    def _interferers_at(self, node: str) -> list[InterfererSpec]:
        return super()._interferers_at(BASE_STATION if node in self._columns else node)

    def _connect(self, node: str) -> None:
        """Find the links that reach a node, and set its receive gain for them."""
        down_db, up_db, delays_us = self._paths
        if node in self._rows:
            senders, k, least_db = self._columns, self._rows[node], _SKIPPED_BELOW_DB
            paths = zip(senders, down_db[k].tolist(), delays_us[k].tolist(), strict=True)
        else:
            senders, b = self._rows, self._columns[node]
            least_db = _SKIPPED_BELOW_DB - _UPLINK_PEAK_DB
            paths = zip(senders, up_db[:, b].tolist(), delays_us[:, b].tolist(), strict=True)
        heard = self._heard[node] = [
            (self._link(sender, node, delay_us), snr_db)
            for sender, snr_db, delay_us in paths
            if self._bands[sender] == self._bands[node] and snr_db > least_db
        ]
        if (radio := self._radios[node]).agc is None:
            strongest = 10 ** (max([snr_db for _, snr_db in heard], default=0.0) / 10)
            radio.noise_power = self._noise_power_for(node, strongest, self._rx_gains_db[node])

    def _link(self, sender: str, receiver: str, delay_us: float) -> EmulatedLink:
        """Made when first heard. Both directions of a pair fade alike."""
        source, sink = self._radios[sender], self._radios[receiver]
        mobile, base = (sender, receiver) if sender in self._rows else (receiver, sender)
        channel, home = self._mobiles[mobile]
        if sender not in sink.links:
            label = mobile if base == home else f"{mobile}\0{base}"
            fading = Fading(label, channel, self._seed, self.waveform.carrier_hz)
            sink.links[sender] = EmulatedLink(
                self.waveform, fading, source.sent, source.crystal, sink.crystal
            )
        sink.links[sender].set_delay_us(min(channel.delay_us + delay_us, self._longest_us))
        return sink.links[sender]
