"""The PHY over the emulator, with no MAC: zones and timing advances are simply agreed."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from plutocell.hw.emulator.air import Air
from plutocell.hw.emulator.link import LATENCY_SAMPLES
from plutocell.hw.frontend import Waveform
from plutocell.phy.coding.bursts import joined
from plutocell.phy.coding.chain import coding
from plutocell.phy.mcs import MCS_TABLE
from plutocell.phy.numerology import PROFILES, TONE_DENSITY, FrameLayout
from plutocell.phy.ofdm import amc
from plutocell.phy.ofdm.subcarriers import amc_tones
from plutocell.phy.rx.downlink import DownlinkReceiver
from plutocell.phy.rx.uplink import UplinkReceiver
from plutocell.phy.tx.downlink import DownlinkTransmitter
from plutocell.phy.tx.uplink import UplinkTransmitter
from plutocell.phy.zone import Zone

MAP = bytes(range(100, 196))
MAP_SYMBOLS = 4
PERFECT_CLOCK = SimpleNamespace(start_sample=0.0, clock_ratio=1.0, residual_offset_hz=0.0)


def write_zone(grid, zone, payloads):
    data, code = joined(payloads, len(zone.mcs)), coding("cc", interleaved=True)[:]
    tones = amc_tones(grid.shape[1])
    assert amc.write_zone(*amc.slot_arrays(zone), *data, code, tones, grid) == -1


def zone_of(burst, mcs, power=1.0):
    burst = np.asarray(burst, np.int16)
    mcs = np.broadcast_to(mcs, burst.max(initial=-1) + 1).astype(np.int8)
    return Zone(burst, np.broadcast_to(power, burst.shape).astype(np.float32), mcs)


def burst_per_subchannel(n_subchannels, n_columns, mcs, power=1.0):
    return zone_of(np.arange(n_subchannels).repeat(n_columns).reshape(-1, n_columns), mcs, power)


def payloads_for(zone, rng):
    sizes = zip(zone.slot_counts(), zone.mcs, strict=True)
    return [rng.bytes(n * MCS_TABLE[mcs].bytes_per_slot) for n, mcs in sizes]


def noise(rng, n, power):
    return (rng.standard_normal(2 * n, np.float32) * (power / 2) ** 0.5).view(np.complex64)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


class Heard(NamedTuple):
    frame: object
    good: list
    """Whether each burst came through."""
    truth_db: object
    """A downlink's SINR, or an uplink's by station."""


class Mobile:
    def __init__(self, layout, carrier_hz, channel, fec):
        self.receiver = DownlinkReceiver(layout, carrier_hz, fec)
        self.transmitter = UplinkTransmitter(layout, fec)
        delay = channel.delay_us * 1e-6 * layout.profile.sample_rate_hz
        self.advance_samples = 2 * (LATENCY_SAMPLES + delay)
        self.frequency_hz = 0.0
        self.ranging_code = None
        self.count = 0
        self.downlinks = []


class PhyCell:
    """Every frame has the same zones. Mobile i sends the uplink bursts whose sender is i."""

    def __init__(
        self, channels, profile="5mhz", *, mcs=0, interferers=(), lead=1, carrier_hz=2.45e9,
        seed=1, fec="cc", **layout,
    ):  # fmt: skip
        self.profile = p = PROFILES[profile]
        self.layout = FrameLayout(p, **layout)
        self.lead, self.rng = lead, np.random.default_rng(seed)
        waveform = Waveform(p.sample_rate_hz, carrier_hz, p.frame_samples, lead, p.tone_density)
        self.air = Air(waveform, {f"m{i}": c for i, c in enumerate(channels)}, interferers, seed)
        self.transmitter = DownlinkTransmitter(self.layout, fec)
        self.receiver = UplinkReceiver(self.layout, fec)
        self.mobiles = [Mobile(self.layout, carrier_hz, channel, fec) for channel in channels]
        n = p.n_subchannels
        self.downlink = burst_per_subchannel(n, self.layout.downlink_columns(MAP_SYMBOLS), mcs)
        self.uplink = burst_per_subchannel(n, self.layout.uplink_columns, mcs)
        self.senders = np.arange(n, dtype=np.int16) % len(channels)
        self.sounders = list(range(len(channels)))[:7]
        self.map_repetition = 1
        self.uplinks = []
        self._now, self._sent_down, self._sent_up = 0, {}, {}

    def run(self, n_frames):
        for _ in range(n_frames):
            self._step()
        return self

    def _truth(self, station, direction, sample):
        p = self.profile
        return self.air.true_sinr_db(
            f"m{station}", direction, p.subchannel_offsets_hz, p.subchannel_width_hz,
            sample / p.sample_rate_hz,
        )  # fmt: skip

    def _step(self):
        frame, size = self._now, self.profile.frame_samples
        self._now += 1
        heard = [self.air.listen(node, self._now * size) for node in self.air.nodes]
        self._hear_uplink(frame, heard[0])
        payloads = self._sent_down[frame + self.lead] = payloads_for(self.downlink, self.rng)
        burst = MAP[: len(MAP) // self.map_repetition]
        args = (burst, MAP_SYMBOLS, self.map_repetition, self.downlink, payloads)
        self.air.send("bs", self.transmitter.frame(*args))
        for station, (mobile, samples) in enumerate(zip(self.mobiles, heard[1:], strict=True)):
            for downlink in mobile.receiver.push(samples):
                self._answer(frame, station, downlink)
            start = mobile.count + self.lead * size
            mobile.count += len(samples)
            self.air.send(f"m{station}", mobile.transmitter.pop(start, len(samples)))

    def _answer(self, frame, station, downlink):
        mobile, sent = self.mobiles[station], self._sent_down[frame]
        bursts = downlink.decode(MAP_SYMBOLS, self.downlink, range(len(sent)))
        good = [burst.payload == payload for burst, payload in zip(bursts, sent, strict=True)]
        truth = self._truth(station, "downlink", frame * self.profile.frame_samples)
        mobile.downlinks.append(Heard(downlink, good, truth))

        own = np.flatnonzero(self.senders == station)
        renumbered = np.full(len(self.senders) + 1, -1, np.int16)
        renumbered[own] = range(len(own))
        zone = Zone(renumbered[self.uplink.burst], self.uplink.power, self.uplink.mcs[own])
        payloads = payloads_for(zone, self.rng)
        self._sent_up.setdefault(frame + self.lead, {}).update(zip(own, payloads, strict=True))
        assert mobile.transmitter.schedule(
            downlink,
            self.lead,
            advance_samples=mobile.advance_samples,
            frequency_hz=mobile.frequency_hz,
            zone=zone,
            payloads=payloads,
            ranging_code=mobile.ranging_code,
            sounding_slot=self.sounders.index(station) if station in self.sounders else None,
        )

    def _hear_uplink(self, frame, samples):
        uplink = self.receiver.receive(samples, self.uplink, self.senders, self.sounders, range(32))
        if frame in self._sent_up:
            sent = self._sent_up.pop(frame)
            good = [burst.payload == sent.get(i) for i, burst in enumerate(uplink.bursts)]
            sounding = self.layout.uplink_start_sample + 2.5 * self.profile.symbol_samples
            at = frame * self.profile.frame_samples + sounding
            truth = {station: self._truth(station, "uplink", at) for station in self.sounders}
            self.uplinks.append(Heard(uplink, good, truth))


def downlink_stream(layout, n_frames, rng, mcs=0, map_repetition=1):
    """Clean frames, with the zone and the payloads that each carries."""
    transmitter = DownlinkTransmitter(layout)
    columns = layout.downlink_columns(MAP_SYMBOLS)
    zone = burst_per_subchannel(layout.profile.n_subchannels, columns, mcs)
    payloads = payloads_for(zone, rng)
    burst = MAP[: len(MAP) // map_repetition]
    frame = transmitter.frame(burst, MAP_SYMBOLS, map_repetition, zone, payloads)
    return np.tile(frame, n_frames), zone, payloads


def with_noise(samples, snr_db, rng):
    return samples + noise(rng, len(samples), TONE_DENSITY / 10 ** (snr_db / 10))


def shifted(samples, cycles_per_sample):
    turns = np.exp(2j * np.pi * cycles_per_sample * np.arange(len(samples)))
    return (samples * turns).astype(np.complex64)


def band_limited(samples, low, high):
    """Only what lies between two frequencies, in cycles per sample."""
    frequency = np.fft.fftfreq(len(samples))
    kept = (frequency > low) & (frequency < high)
    return np.fft.ifft(np.fft.fft(samples) * kept).astype(np.complex64)
