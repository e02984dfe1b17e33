"""Steady signals through an emulated air, and their SINR."""

import numpy as np

from plutocell.hw.frontend import Waveform

FRAME = 28_000
WAVEFORM = Waveform(5.6e6, 2.45e9, FRAME, 1, 1 / 16)
BINS = np.r_[-216:0, 1:217]
OFFSETS_HZ = BINS.reshape(24, 18).mean(axis=1) * 5.6e6 / 512
WIDTH_HZ = 18 * 5.6e6 / 512


def full_band(n, power=1.0):
    """One OFDM symbol at nominal power, repeated, so that any window of 512 sees whole tones."""
    tones = np.zeros(512, complex)
    tones[BINS] = np.exp(2j * np.pi * np.random.default_rng(0).random(BINS.size))
    symbol = np.fft.ifft(tones, norm="ortho") * np.sqrt(power * WAVEFORM.tone_density)
    return np.resize(symbol, n).astype(np.complex64)


def stream(air, senders, stops, power=1.0):
    """Every node's received stream, when `senders` keep the band full."""
    signal = full_band(stops[-1] + 100, power)
    heard = {node: np.zeros(0, np.complex64) for node in air.nodes}
    for stop in stops:
        fresh = {node: air.listen(node, stop) for node in air.nodes}
        for node, samples in fresh.items():
            air.send(node, signal[heard[node].size :][: samples.size] * (node in senders))
            heard[node] = np.concatenate([heard[node], samples])
    return heard


def frames(n):
    return [FRAME * (i + 1) for i in range(n)]


def sinr_db(samples, symbols=200):
    tones = np.fft.fft(samples[-512 * symbols :].reshape(-1, 512))[:, BINS].reshape(-1, 24, 18)
    noise = tones.var(axis=0, ddof=1).mean(axis=1)
    return 10 * np.log10(np.mean(np.abs(tones.mean(axis=0)) ** 2, axis=1) / noise - 1 / symbols)
