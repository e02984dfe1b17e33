"""The coding chain written plainly, bit by bit, and helpers for tests of the fast one."""

import json
from pathlib import Path

import numpy as np
import pytest

from plutocell.phy.coding.bursts import decode_bursts, demap_bursts, encode_bursts
from plutocell.phy.coding.turbo import PARAMETERS

SIZES = {2: {(): 1}, 4: {(0,): 1, (1,): 3}, 6: {(0, 1): 1, (0, 0): 3, (1, 0): 5, (1, 1): 7}}
MEAN_POWER = {2: 2, 4: 10, 6: 42}


def off_air_frames():
    """Two frames of a commercial base station: third-party data, kept outside the repository."""
    path = Path(__file__).parents[3] / "shared/data/off-air-frames.json"
    if not path.exists():
        pytest.skip("the third-party off-air recording is not on this machine")
    return json.loads(path.read_text())["frames"]


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def plain_map(bits, bits_per_symbol):
    axes = [
        (1 - 2 * sign) * SIZES[bits_per_symbol][tuple(rest)]
        for sign, *rest in np.reshape(bits, (-1, bits_per_symbol // 2)).tolist()
    ]
    return np.array(axes, float).view(complex) / np.sqrt(MEAN_POWER[bits_per_symbol])


def plain_randomize(bits):
    stages = [0, 1, 1, 0, 1, 1, 1, 0, 0, 0, 1, 0, 1, 0, 1]
    out = []
    for bit in bits:
        stages.insert(0, stages[13] ^ stages.pop())
        out.append(int(bit) ^ stages[0])
    return out


def plain_convolve(bits):
    """Shape (n_bits, 2): X and Y. Negative indices make it bite its tail."""
    delays = (0, 1, 2, 3, 6), (0, 2, 3, 5, 6)
    return np.array([[sum(bits[t - d] for d in g) % 2 for g in delays] for t in range(len(bits))])


def kept_bits(scheme, n_bits):
    """Which of X0 Y0 X1 Y1 ... are sent."""
    period = {"1/2": "X1 Y1", "2/3": "X1 Y1 Y2", "3/4": "X1 Y1 Y2 X3"}[scheme.name[-3:]].split()
    steps = int(scheme.name[-3])
    return [
        2 * t + k for t in range(n_bits) for k in (0, 1) if f"{'XY'[k]}{t % steps + 1}" in period
    ]


def interleaved_places(scheme, n_coded):
    s = scheme.bits_per_symbol // 2
    first = [n_coded // 16 * (k % 16) + k // 16 for k in range(n_coded)]
    return [s * (m // s) + (m + n_coded - 16 * m // n_coded) % s for m in first]


def plain_cc_block(data, scheme):
    bits = plain_randomize(bits_of(data))
    punctured = plain_convolve(bits).ravel()[kept_bits(scheme, len(bits))]
    sent = np.empty_like(punctured)
    sent[interleaved_places(scheme, punctured.size)] = punctured
    return sent


def turbo_step(state, a, b):
    s1, s2, s3 = state
    f = a ^ b ^ s1 ^ s3
    return (f, s1 ^ b, s2 ^ b), (f ^ s2 ^ s3, f ^ s3)


def _circular_parities(pairs):
    for start in np.ndindex(2, 2, 2):
        state, parities = start, []
        for a, b in pairs:
            state, parity = turbo_step(state, a, b)
            parities.append(parity)
        if state == start:
            return np.array(parities).T
    raise AssertionError("no state leads back to itself")


def turbo_permutation(n):
    p0, p1, p2, p3 = PARAMETERS[n][:4]
    return [(p0 * i + 1 + (0, n // 2 + p1, p2, n // 2 + p3)[i % 4]) % n for i in range(n)]


def turbo_sending_order(n):
    """(stream, step) of each bit sent, for streams A, B, Y1, Y2, W1, W2."""
    m, j = PARAMETERS[n][4:]
    order = [2**m * (k % j) + int(format(k // j, f"0{m}b")[::-1], 2) for k in range(j * 2**m)]
    groups = (0,), (1,), (2, 3), (4, 5)
    return [(stream, t) for group in groups for t in order if t < n for stream in group]


def plain_ctc_block(data, scheme):
    pairs = np.reshape(plain_randomize(bits_of(data)), (-1, 2)).tolist()
    n = len(pairs)
    y1, w1 = _circular_parities(pairs)
    y2, w2 = _circular_parities([pairs[i][:: -1 if i % 2 else 1] for i in turbo_permutation(n)])
    streams = [*np.transpose(pairs), y1, y2, w1, w2]
    n_coded = len(data) // scheme.bytes_per_slot * 48 * scheme.bits_per_symbol
    return np.array([streams[stream][t] for stream, t in turbo_sending_order(n)[:n_coded]])


def noisy_soft(payload, mcs, n_slots, snr_db, seed, **options):
    """The soft bits of one burst after white noise. A seed gives the same noise at every SNR."""
    symbols = encode_bursts([payload], [mcs], [n_slots], **options)
    noise = np.random.default_rng(seed).standard_normal((n_slots, 96)).view(complex)
    snr = np.broadcast_to(10 ** (np.asarray(snr_db) / 10), symbols.shape)
    return demap_bursts(symbols + noise * np.sqrt(0.5 / snr), snr, [mcs], [n_slots])[0]


def decode_one(soft, mcs, n_slots, **options):
    return decode_bursts([soft], [mcs], [n_slots], **options)[0]


def wrong_blocks(decoded, payload, n_blocks):
    return int((bits_of(decoded) != bits_of(payload)).reshape(n_blocks, -1).any(axis=1).sum())
