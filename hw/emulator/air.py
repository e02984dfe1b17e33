"""A cell's air: a link each way between the base station and every station, and their radios."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..frontend import BASE_STATION, Samples, Waveform
from .converters import ReceiveChain
from .crystal import Crystal
from .fading import Fading
from .gain_control import GainControl
from .history import History
from .impairments import Mixer
from .interference import interference_to_noise
from .link import EmulatedLink
from .seeding import key_for, rng_for
from .spec import ChannelSpec, InterfererSpec

NOISE_FLOOR_DBFS = -65.0
"""Low enough for 45 dB of SNR to leave headroom, and high enough to dither the converter."""
_HIGHEST_LEVEL_DBFS = -20.0


@dataclasses.dataclass
class Radio:
    crystal: Crystal
    sent: History
    transmit_mixer: Mixer
    rx_chain: ReceiveChain
    noise_power: float
    links: dict[str, EmulatedLink] = dataclasses.field(default_factory=dict)
    """Those that end here, by the name of their station, or in a graph of their sender."""
    rx_samples: int = 0
    agc: GainControl | None = None


class Air:
    """Each node sends one stream and hears one, both counted in its own samples.

    Air time is the base station's sample count. Every transmit stream begins with `lead_frames`
    frames of silence, so a node that sends as much as it hears stays that far ahead.
    """

    def __init__(
        self,
        waveform: Waveform,
        channels: Mapping[str, ChannelSpec],
        interferers: Iterable[InterfererSpec] = (),
        seed: int = 0,
        rx_gain_db: float = 0.0,
        quantises: bool = True,
    ) -> None:
        """`rx_gain_db` is the base station's; a station's is in its channel.

        Without `quantises` the converters are left out, for a caller that has its own.
        """
        self._quantises = quantises
        self.waveform = waveform
        self._seed = seed
        self._snr_db = {name: channel.snr_db for name, channel in channels.items()}
        self._interferers = {interferer.name: interferer for interferer in interferers}
        bs_impairments = ChannelSpec(
            snr_db=max(self._snr_db.values(), default=0), rx_gain_db=rx_gain_db
        )
        base = self._make_radio(BASE_STATION, bs_impairments, Crystal())
        self._radios = {BASE_STATION: base}
        self._fadings: dict[str, Fading] = {}
        for name, channel in channels.items():
            start = rng_for(seed, name, "start").uniform(0, waveform.frame_samples - 1)
            radio = self._make_radio(name, channel, Crystal(channel.clock_ppm, start))
            fading = Fading(name, channel, seed, waveform.carrier_hz)
            for sender, receiver in ((base, radio), (radio, base)):
                receiver.links[name] = EmulatedLink(
                    waveform,
                    fading,
                    sender.sent,
                    sender.crystal,
                    receiver.crystal,
                    channel.delay_us,
                )
            self._radios[name], self._fadings[name] = radio, fading

    def _make_radio(self, name: str, channel: ChannelSpec, crystal: Crystal) -> Radio:
        rate_hz, frame = self.waveform.sample_rate_hz, self.waveform.frame_samples
        interferers = self._interferers_at(name)
        sent = History((self.waveform.lead_frames + 2) * frame)
        sent.write_silence(self.waveform.lead_frames * frame)
        return Radio(
            crystal,
            sent,
            Mixer(channel, rate_hz, key_for(self._seed, name, "transmit mixer")),
            ReceiveChain(rate_hz, name, self._seed, channel, interferers, self._quantises),
            self._noise_power_for(name, 10 ** (channel.snr_db / 10), channel.rx_gain_db),
        )

    def start_agc(self, node: str, rx_gain_db: float = 0.0) -> None:
        """Let a base station's receive gain follow what it hears, and not the links' mean SNR."""
        radio = self._radios[node]
        radio.agc, radio.noise_power = GainControl(), self._noise_power_for(node, 1.0, rx_gain_db)

    def _interferers_at(self, node: str) -> list[InterfererSpec]:
        return [each for each in self._interferers.values() if each.at == node]

    def _noise_power_for(self, node: str, snr: float, rx_gain_db: float) -> float:
        """The receive gain is turned down only for a signal that would otherwise clip."""
        strongest = snr + sum(
            10 ** (each.inr_db / 10) * min(each.bandwidth_hz / self.waveform.sample_rate_hz, 1)
            for each in self._interferers_at(node)
        )
        floor_dbfs = min(NOISE_FLOOR_DBFS, _HIGHEST_LEVEL_DBFS - 10 * math.log10(strongest))
        return 10 ** ((floor_dbfs + rx_gain_db) / 10)

    def _heard_by(self, node: str) -> Iterable[tuple[EmulatedLink, float]]:
        """The links that reach a node now, each with its mean SNR in dB."""
        return [(link, self._snr_db[name]) for name, link in self._radios[node].links.items()]

    @property
    def nodes(self) -> tuple[str, ...]:
        """The base station, then the stations."""
        return tuple(self._radios)

    @property
    def time_s(self) -> float:
        """The air time up to which the base station has listened."""
        return self._radios[BASE_STATION].rx_samples / self.waveform.sample_rate_hz

    def crystal(self, node: str) -> Crystal:
        """Set its `tuning_hz` to retune the node, from the next sample that anyone hears."""
        return self._radios[node].crystal

    def sent(self, node: str) -> History:
        return self._radios[node].sent

    def noise_power(self, node: str) -> float:
        """Per sample that the node hears, against full scale."""
        return self._radios[node].noise_power

    def send(self, node: str, samples: Samples) -> None:
        """Append to the node's transmit stream."""
        radio = self._radios[node]
        if not radio.transmit_mixer.ideal:
            samples = samples.astype(np.complex64)
            radio.transmit_mixer.apply(samples)
        radio.sent.write(samples)

    def listen(self, node: str, until: int, room: Samples | None = None) -> Samples:
        """What the node hears from where it last stopped to the air time `until`, in samples.

        They are put at the start of `room`, if that is given and long enough.
        """
        radio = self._radios[node]
        n = radio.crystal.samples_before(until) - radio.rx_samples
        samples = np.empty(n, np.complex64) if room is None or len(room) < n else room[:n]
        self.propagate(node, radio.rx_samples, samples)
        return self.digitise(node, samples)

    def propagate(self, node: str, start: int, samples: Samples) -> None:
        """Fill `samples` with what the links bring to the node, from its sample `start` on."""
        samples.view(np.uint8).fill(0)  # five times as fast as filling with complex zeros
        noise_gain = self._radios[node].noise_power / self.waveform.tone_density
        for link, snr_db in self._heard_by(node):
            link.add_to(samples, start, math.sqrt(noise_gain * 10 ** (snr_db / 10)))

    def digitise(self, node: str, samples: Samples) -> Samples:
        """Take the next samples that the links bring through the node's receiver, in place."""
        radio = self._radios[node]
        offset_hz = radio.crystal.carrier_offset_hz(self.waveform.carrier_hz)
        radio.rx_chain.apply(samples, radio.rx_samples, radio.noise_power, offset_hz)
        radio.rx_samples += samples.size
        if radio.agc is not None:
            before_db = radio.agc.gain_db
            radio.agc.follow(samples)
            radio.noise_power *= 10 ** ((radio.agc.gain_db - before_db) / 10)
        return samples

    def follow_crystals(self, air_time: int) -> None:
        """Let every link take up new tunings now, and not when it is next heard."""
        for radio in self._radios.values():
            for link in radio.links.values():
                link.follow_crystals(radio.crystal.samples_before(air_time))

    def skip(self, node: str, until: int) -> None:
        """Let a node that is switched off miss the air up to `until`, and answer with silence."""
        radio = self._radios[node]
        missed = radio.crystal.samples_before(until) - radio.rx_samples
        radio.rx_samples += missed
        radio.sent.write_silence(missed)

    def set_snr_db(self, name: str, snr_db: float) -> None:
        if name not in self._snr_db:
            raise KeyError(name)
        self._snr_db[name] = snr_db

    def set_interferer(
        self,
        name: str,
        *,
        active: bool | None = None,
        offset_hz: float | None = None,
        inr_db: float | None = None,
    ) -> None:
        """Change the settings that are given."""
        changed = self._interferers[name].changed(active, offset_hz, inr_db)
        self._interferers[name] = changed
        for radio in self._radios.values():
            if name in radio.rx_chain.interference.interferers:
                radio.rx_chain.interference.interferers[name] = changed

    def true_sinr_db(
        self,
        name: str,
        direction: Literal["downlink", "uplink"],
        offsets_hz: ArrayLike,
        width_hz: float,
        time_s: float | None = None,
    ) -> NDArray[np.float64]:
        """Mean signal over mean noise and interference, in bands of `width_hz`; shape (N,).

        For tests and reports, never for a node. The time defaults to the middle of the frame that
        the base station heard last. Mixer impairments, clipping and power control are not
        counted.
        """
        if time_s is None:
            time_s = self.time_s - self.waveform.frame_samples / self.waveform.sample_rate_hz / 2
        tones_hz = np.asarray(offsets_hz)[..., None] + (np.arange(18) - 8.5) / 18 * width_hz
        gain = np.mean(np.abs(self._fadings[name].frequency_response(time_s, tones_hz)) ** 2, -1)
        receiver = self._radios[name if direction == "downlink" else BASE_STATION]
        interferers = receiver.rx_chain.interference.interferers.values()
        inr = interference_to_noise(interferers, offsets_hz, width_hz)
        return np.asarray(self._snr_db[name] + 10 * np.log10(gain / (1 + inr)), np.float64)
