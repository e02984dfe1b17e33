import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plutocell.phy.coding.blocks import MAX_BLOCK_BYTES, block_slots, randomizer_sequence
from plutocell.phy.coding.bursts import decode_bursts, demap_bursts, encode_bursts
from plutocell.phy.coding.turbo import PARAMETERS
from plutocell.phy.mcs import MCS_TABLE
from support.coding import (
    bits_of,
    decode_one,
    noisy_soft,
    plain_cc_block,
    plain_ctc_block,
    plain_map,
    wrong_blocks,
)

each_fec = pytest.mark.parametrize("fec", ["cc", "ctc"])
each_mcs = pytest.mark.parametrize("mcs", range(7))


def test_the_standards_encoding_example_matches():
    data = bytes.fromhex("ACBCD2114DAE1577C6DBF4C9")
    sent = bytes.fromhex("4B047DFA42F2A5D5F61C021A5851E9A309A24FD58086BD1E")
    randomized = np.frombuffer(data, np.uint8) ^ randomizer_sequence(12)
    assert randomized.tobytes() == bytes.fromhex("558AC4A53A1724E163AC2BF9")
    assert encode_bursts([data], [0], [2]).ravel() == pytest.approx(plain_map(bits_of(sent), 2))
    assert decode_one(1.0 - 2.0 * bits_of(sent), 0, 2) == data


@each_fec
@each_mcs
def test_every_block_size_encodes_like_the_plain_chain(fec, mcs):
    scheme, rng = MCS_TABLE[mcs], np.random.default_rng(mcs)
    plain = {"cc": plain_cc_block, "ctc": plain_ctc_block}[fec]
    most = MAX_BLOCK_BYTES[fec] // scheme.bytes_per_slot
    for n_slots in [*range(1, most + 3), 10 * most + 1]:
        blocks = [rng.bytes(n * scheme.bytes_per_slot) for n in block_slots(mcs, n_slots, fec)]
        bits = np.concatenate([plain(block, scheme) for block in blocks])
        symbols = encode_bursts([b"".join(blocks)], [mcs], [n_slots], fec)
        np.testing.assert_allclose(symbols.ravel(), plain_map(bits, scheme.bits_per_symbol), 1e-6)


@pytest.mark.parametrize(
    ("fec", "n_slots", "expected"),
    [
        ("cc", 5, [5]),
        ("cc", 12, [6, 6]),
        ("cc", 13, [6, 4, 3]),
        ("ctc", 7, [4, 3]),
        ("ctc", 13, [8, 5]),
        ("ctc", 24, [10, 8, 6]),
        ("ctc", 15, [9, 6]),
    ],
)
def test_bursts_split_by_the_concatenation_rule(fec, n_slots, expected):
    assert block_slots(0, n_slots, fec) == expected


@each_mcs
def test_every_burst_splits_into_sizes_that_the_turbo_code_has(mcs):
    for n_slots in range(60):
        sizes = block_slots(mcs, n_slots, "ctc")
        assert sum(sizes) == n_slots
        assert {4 * n * MCS_TABLE[mcs].bytes_per_slot for n in sizes} <= set(PARAMETERS)


@each_fec
@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(0, 45), st.binary(max_size=200)), max_size=6),
    st.sampled_from([1, 2, 4, 6]),
    st.booleans(),
)
def test_any_mix_of_bursts_comes_back_padded(fec, bursts, repetition, randomize):
    mcs = np.array([burst[0] for burst in bursts], np.int8)
    n_slots = np.array([burst[1] for burst in bursts], np.int8)
    room = [n // repetition * MCS_TABLE[m].bytes_per_slot for m, n, _ in bursts]
    payloads = [burst[2][:size] for burst, size in zip(bursts, room, strict=True)]
    symbols = encode_bursts(payloads, mcs, n_slots, fec, repetition, randomize)
    soft = demap_bursts(symbols, np.full(symbols.shape, 100, np.float32), mcs, n_slots)
    assert decode_bursts(soft, mcs, n_slots, fec, repetition, randomize) == [
        payload.ljust(size, b"\xff") for payload, size in zip(payloads, room, strict=True)
    ]


def test_repetition_sends_each_slot_again_at_once_and_buys_its_decibels():
    payload = np.random.default_rng(1).bytes(6 * 60)
    once = encode_bursts([payload], [0], [60])
    assert (encode_bursts([payload], [0], [240], repetition=4) == once.repeat(4, axis=0)).all()
    soft = noisy_soft(payload, 0, 240, -1, seed=1, repetition=4)
    assert decode_one(soft, 0, 240, repetition=4) == payload
    assert decode_one(noisy_soft(payload, 0, 60, -1, seed=1), 0, 60) != payload


@each_fec
def test_soft_bits_of_two_failed_receptions_add_up_to_a_good_one(fec):
    payload = np.random.default_rng(2).bytes(12 * 60)
    snr_db = {"cc": 6.5, "ctc": 5}[fec]
    first, second = (noisy_soft(payload, 2, 60, snr_db, seed, fec=fec) for seed in (1, 2))
    assert payload not in decode_bursts([first, second], [2, 2], [60, 60], fec)
    assert decode_one(first + second, 2, 60, fec=fec) == payload


@each_fec
def test_a_strong_slot_does_not_drown_a_weak_one_in_the_same_block(fec):
    payload = np.random.default_rng(3).bytes(6 * 300)
    snr_db = np.resize([45.0, 7, 7, 7, 7, 7], 300)[:, None]
    assert decode_one(noisy_soft(payload, 0, 300, snr_db, 3, fec=fec), 0, 300, fec=fec) == payload


@each_fec
@pytest.mark.parametrize("scale", [1e-12, 1e-3, 1e30, np.inf])
def test_the_scale_of_soft_bits_does_not_matter_on_a_clean_channel(fec, scale):
    payload = np.random.default_rng(4).bytes(27 * 8)
    soft = noisy_soft(payload, 6, 8, 30, seed=4, fec=fec)
    soft[::97] = np.nan
    assert decode_one(soft * np.float32(scale), 6, 8, fec=fec) == payload


@each_mcs
def test_the_turbo_code_beats_the_convolutional_code_where_links_operate(mcs):
    scheme, n_slots = MCS_TABLE[mcs], 3000
    payload = np.random.default_rng(5).bytes(n_slots * scheme.bytes_per_slot)
    lost = {}
    for fec in ("cc", "ctc"):
        soft = noisy_soft(payload, mcs, n_slots, scheme.receiver_snr_db - 2.4, seed=5, fec=fec)
        lost[fec] = wrong_blocks(decode_one(soft, mcs, n_slots, fec=fec), payload, n_slots)
    assert lost["ctc"] < lost["cc"] < 0.05 * n_slots


def test_sizes_that_disagree_are_refused_before_a_kernel_runs():
    symbols, snr = np.zeros((3, 48), np.complex64), np.ones((3, 48), np.float32)
    with pytest.raises(ValueError, match="7 bytes do not fit in 1 slots of qpsk-1/2"):
        encode_bursts([bytes(7)], [0], [1])
    with pytest.raises(ValueError, match="do not match the 3 slots"):
        demap_bursts(symbols, snr, [0], [4])
    with pytest.raises(ValueError, match="do not match the 3 slots"):
        demap_bursts(symbols, snr, [0, 0], [4, -1])
    with pytest.raises(ValueError, match="snr has shape"):
        demap_bursts(symbols, snr[:2], [0], [3])
    with pytest.raises(ValueError, match="hold 192 bits"):
        decode_bursts([np.zeros(96, np.float32)], [0], [2])
