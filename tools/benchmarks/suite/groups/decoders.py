"""The Viterbi decoder against GNU Radio's and against floating point, and the turbo decoder."""

import numpy as np
from numpy.typing import NDArray

from .....phy.coding import chain
from .....phy.coding.blocks import MAX_BLOCK_BYTES
from .....phy.coding.bursts import decode_bursts, demap_bursts, encode_bursts
from .....phy.coding.convolutional import interleaver
from .....phy.mcs import MCS_TABLE, Fec
from ..figure import Figure, cpu_s_per_call
from ..float_viterbi import decode_float
from ..gnuradio_peer import versus_gnuradio

TITLE = "Decoders"

_QPSK = MCS_TABLE[0]
_BLOCK_BYTES = MAX_BLOCK_BYTES["cc"]
_BLOCK_SLOTS = _BLOCK_BYTES // _QPSK.bytes_per_slot


def _received(n_slots: int, snr_db: float, fec: Fec = "cc") -> tuple[bytes, NDArray[np.float32]]:
    """A payload and its soft bits, with the same noise at every SNR."""
    rng = np.random.default_rng(1)
    payload = rng.bytes(n_slots * _QPSK.bytes_per_slot)
    symbols = encode_bursts([payload], [0], [n_slots], fec, randomize=False)
    snr = np.full(symbols.shape, 10 ** (snr_db / 10), np.float32)
    symbols += rng.standard_normal((n_slots, 96), np.float32).view(np.complex64) / np.sqrt(2 * snr)
    return payload, demap_bursts(symbols, snr, [0], [n_slots])[0]


def _rate_mbps(n_slots: int, snr_db: float, fec: Fec, seconds: float) -> float:
    # Enough different bursts that the branch predictor cannot learn the noise.
    n_bursts = 1200 // n_slots
    payload, soft = _received(n_bursts * n_slots, snr_db, fec)
    bursts, code = list(soft.reshape(n_bursts, -1)), chain.coding(fec, randomize=False)
    mcs, size = np.array([[0], [n_slots]])

    def decode_each() -> None:
        for burst in bursts:
            chain.decode(burst, mcs, size, code)

    return 8e-6 * len(payload) / cpu_s_per_call(decode_each, seconds)


def _loss_db(n_blocks: int) -> float:
    """How much more SNR ours needs than floating point, near 10% block errors."""
    n_slots, snr_db, step_db = n_blocks * _BLOCK_SLOTS, 2.0, 0.3

    def errors(level_db: float, floating: bool) -> int:
        payload, soft = _received(n_slots, level_db)
        if floating:
            blocks = soft.reshape(n_blocks, -1)[:, interleaver(16 * _BLOCK_BYTES, 2)]
            data = np.packbits(decode_float(blocks.reshape(n_blocks, -1, 2))).tobytes()
        else:
            (data,) = decode_bursts([soft], [0], [n_slots], randomize=False)
        wrong = np.frombuffer(data, np.uint8) != np.frombuffer(payload, np.uint8)
        return int(wrong.reshape(n_blocks, -1).any(axis=1).sum())

    ours = errors(snr_db, floating=False)
    slope = np.log(ours / errors(snr_db + step_db, floating=False)) / step_db
    return float(np.log(ours / errors(snr_db, floating=True)) / slope)


def run(quick: bool) -> list[Figure]:
    nominal_db = _QPSK.receiver_snr_db

    def rates(n_slots: int, snr_db: float, fec: Fec) -> list[float]:
        return [_rate_mbps(n_slots, snr_db, fec, 0.1) for _ in range(1 if quick else 5)]

    return [
        *versus_gnuradio(
            f"Viterbi, 288-bit tail-biting blocks, 20 a call, at {nominal_db:g} dB",
            lambda seconds: _rate_mbps(20 * _BLOCK_SLOTS, nominal_db, "cc", seconds),
            "cc_decoder",
            "Mbit/s",
            3,
            quick,
        ),
        Figure(
            "Viterbi on pure noise, its slowest input",
            rates(20 * _BLOCK_SLOTS, -30, "cc"),
            "Mbit/s",
            note="Rates are decoded bits per CPU second. Ours include quantising and "
            "deinterleaving; cc_decoder is given bytes that need neither.",
        ),
        Figure("Viterbi, one block a call", rates(_BLOCK_SLOTS, nominal_db, "cc"), "Mbit/s"),
        Figure("loss to floating point", [_loss_db(500 if quick else 3000)], "dB", at_most=0.1),
        Figure("turbo, 480-bit blocks, at 2 dB", rates(120, 2, "ctc"), "Mbit/s"),
        Figure("turbo on pure noise", rates(120, -30, "ctc"), "Mbit/s"),
    ]
