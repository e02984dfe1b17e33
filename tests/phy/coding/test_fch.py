import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plutocell.phy.coding.fch import REPETITIONS, Fch, decode_fch, encode_fch
from support.coding import bits_of, off_air_frames, plain_map

SNR = np.ones((4, 48), np.float32)


@given(
    st.builds(
        Fch,
        st.integers(0, 255),
        st.sampled_from(REPETITIONS),
        st.sampled_from(["cc", "ctc"]),
        st.integers(1, 63),
    )
)
def test_any_fch_comes_back(fch):
    assert decode_fch(encode_fch(fch), SNR) == fch


def test_a_commercial_base_stations_fch_matches_bit_for_bit():
    for frame in off_air_frames():
        sent = plain_map(bits_of(bytes.fromhex(frame["fch_slot_bits_hex"])), 2)
        fch = decode_fch(np.tile(sent, (4, 1)), SNR)
        assert fch == Fch(4 * sum(frame["map_ctc_block_slots"]), 4, "ctc")
        assert fch.to_bytes() == bytes.fromhex(frame["dlfp_hex"])
        assert encode_fch(fch) == pytest.approx(np.tile(sent, (4, 1)))


def test_noise_and_silence_are_not_taken_for_an_fch():
    noise = np.random.default_rng(1).standard_normal((300, 4, 96)).view(complex)
    assert sum(decode_fch(symbols, SNR) is not None for symbols in noise) <= 1
    assert decode_fch(np.zeros((4, 48), np.complex64), SNR) is None


@given(st.binary(max_size=4))
def test_any_bytes_parse_to_a_valid_fch_or_to_none(data):
    fch = Fch.from_bytes(data)
    assert fch is None or Fch.from_bytes(fch.to_bytes()) == fch


@pytest.mark.parametrize("fch", [Fch(256), Fch(4, repetition=3)])
def test_values_that_do_not_fit_are_refused(fch):
    with pytest.raises(ValueError, match="an FCH holds"):
        fch.to_bytes()
