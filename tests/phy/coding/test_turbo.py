import numpy as np
import pytest

from plutocell.phy.coding.blocks import block_slots
from plutocell.phy.coding.bursts import encode_bursts
from plutocell.phy.coding.crc import crc32
from plutocell.phy.coding.turbo import PARAMETERS, PERMUTATIONS
from plutocell.phy.mcs import MCS_TABLE
from support.coding import (
    bits_of,
    decode_one,
    noisy_soft,
    off_air_frames,
    plain_map,
    turbo_permutation,
    turbo_sending_order,
    turbo_step,
    wrong_blocks,
)


@pytest.mark.parametrize("n", PARAMETERS)
def test_every_turbo_interleaver_is_a_permutation(n):
    assert sorted(PERMUTATIONS[n // 12, :n]) == list(range(n))


def test_a_commercial_base_stations_maps_decode_and_encode_bit_for_bit():
    for frame in off_air_frames():
        burst = bytes.fromhex(frame["map_burst_hex"])
        sent = bits_of(bytes.fromhex(frame["map_coded_hex"]))
        n_slots, length = sent.size // 96, int.from_bytes(burst[:2]) & 0x7FF
        assert block_slots(0, n_slots, "ctc") == frame["map_ctc_block_slots"]
        symbols = encode_bursts([burst], [0], [n_slots], "ctc")
        assert symbols.ravel() == pytest.approx(plain_map(sent, 2))
        damaged = np.where(np.arange(sent.size) % 29 == 0, -1.0, 1.0) * (1.0 - 2.0 * sent)
        assert decode_one(damaged, 0, n_slots, fec="ctc") == burst
        assert crc32(burst[: length - 4]) == int.from_bytes(burst[length - 4 : length])


def plain_extrinsic(prior, y, w):
    """Max-log-MAP over two laps of the circle. prior: (N, 2, 2, blocks); y, w: (N, blocks)."""
    n, states = len(prior), list(np.ndindex(2, 2, 2))
    steps = [turbo_step(state, a, b) for state in states for a, b in np.ndindex(2, 2)]
    after = np.array([states.index(state) for state, _ in steps])
    bits = np.array([parities for _, parities in steps])
    parity = -bits[:, :1] * y[:, None] - bits[:, 1:] * w[:, None]
    branch = parity + np.tile(prior.reshape(n, 4, -1), (1, 8, 1))
    alpha, beta = np.zeros((2, n, 8, prior.shape[-1]))
    for t in [*range(n)] * 2:
        leaving = alpha[t].repeat(4, axis=0) + branch[t]
        alpha[(t + 1) % n] = leaving[np.argsort(after)].reshape(8, 4, -1).max(axis=1)
        beta[-t - 1] = (beta[-t][after] + branch[-t - 1]).reshape(8, 4, -1).max(axis=1)
    paths = alpha.repeat(4, axis=1) + parity + np.roll(beta, -1, axis=0)[:, after]
    extrinsic = paths.reshape(n, 8, 2, 2, -1).max(axis=1)
    return extrinsic - extrinsic[:, :1, :1]


def plain_decode(soft, n):
    """Eight full iterations in floating point. soft: (blocks, bits sent)."""
    streams = np.zeros((6, n, len(soft)))
    streams[*np.transpose(turbo_sending_order(n)[: soft.shape[1]])] = soft.T
    a, b, y1, y2, w1, w2 = streams
    systematic = -np.stack([0 * a, b, a, a + b], axis=1).reshape(n, 2, 2, -1)
    order, odd = turbo_permutation(n), (np.arange(n) % 2 == 1)[:, None, None, None]

    def swapped(metrics):
        return np.where(odd, metrics.swapaxes(1, 2), metrics)

    second = np.zeros_like(systematic)
    for _ in range(8):
        first = 0.75 * plain_extrinsic(systematic + 0.75 * second, y1, w1)
        second[order] = plain_extrinsic(swapped(systematic + first)[order], y2, w2)
        second = swapped(second)
    pairs = (systematic + first + second).reshape(n, 4, -1).argmax(axis=1).T
    return np.packbits(np.stack([pairs >> 1, pairs & 1], axis=-1)).tobytes()


@pytest.mark.parametrize(("mcs", "slots", "snr_db"), [(0, 10, 1.0), (6, 2, 15.7)])
def test_the_decoder_is_within_a_tenth_of_a_decibel_of_floating_point(mcs, slots, snr_db):
    n_blocks, n_bytes = 150, slots * MCS_TABLE[mcs].bytes_per_slot
    payload = np.random.default_rng(mcs).bytes(n_blocks * n_bytes)
    options = {"fec": "ctc", "randomize": False}
    soft, handicapped = (
        noisy_soft(payload, mcs, n_blocks * slots, level, seed=3, **options)
        for level in (snr_db, snr_db - 0.1)
    )
    ours = wrong_blocks(decode_one(soft, mcs, n_blocks * slots, **options), payload, n_blocks)
    reference = plain_decode(handicapped.reshape(n_blocks, -1), 4 * n_bytes)
    assert 10 < ours <= wrong_blocks(reference, payload, n_blocks) < 0.6 * n_blocks
