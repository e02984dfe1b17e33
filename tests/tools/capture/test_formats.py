"""Recordings as other programs write them. SciPy resamples and writes WAV, and `sigmf` archives."""

import json
import struct
import tarfile
import wave
from fractions import Fraction

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.io import wavfile

from plutocell.configs.errors import InputError
from plutocell.phy.numerology import PROFILES, FrameLayout
from plutocell.phy.tx.downlink import DownlinkTransmitter
from plutocell.tools.capture.decoder import decode
from plutocell.tools.capture.recording import open_recording
from plutocell.tools.capture.resampler import resample
from support.maps import encode_compressed
from support.waveform import noise, shifted, with_noise, zone_of

START = 4000
AXES = np.array([[0.5, -0.25], [-1, 0.125], [0, 0.75]])
SAMPLES = (AXES[:, 0] + 1j * AXES[:, 1]).tolist()
PCM16 = (AXES * 2**15).astype("<i2").tobytes()


def cell(profile="5mhz", rate_hz=None, offset_hz=0.0):
    layout = FrameLayout(PROFILES[profile], 29, 77)
    idle = zone_of(np.full((layout.profile.n_subchannels, 1), -1), 0)
    maps = [encode_compressed(n, 4, 29, [], 0, 18, []) for n in (7, 8)]
    frames = [DownlinkTransmitter(layout).frame(burst, 8, 2, idle, []) for burst in maps]
    samples = with_noise(np.pad(np.concatenate(frames), (START, 0)), 20, np.random.default_rng(1))
    own_hz = layout.profile.sample_rate_hz
    rate_hz = rate_hz or own_hz
    period = Fraction(int(rate_hz), int(own_hz)).denominator
    samples = np.pad(samples, (0, -len(samples) % period))
    samples = signal.resample(samples, round(len(samples) * rate_hz / own_hz))
    return shifted(samples, offset_hz / rate_hz).astype(np.complex64) / 2


def read(path, rate_hz=None):
    recording = open_recording(path, rate_hz, None)
    return [sample for samples, _ in recording.chunks() for sample in samples.tolist()]


def numbers(result):
    return [frame["frame_number"] for frame in result["frames"]]


def chunk(name, content, size=None):
    size = len(content) if size is None else size
    return name + struct.pack("<I", size) + content + bytes(len(content) % 2)


def riff(path, *chunks, mark=b"RIFF"):
    path.write_bytes(chunk(mark, b"WAVE" + b"".join(chunks)))
    return path


def fmt(code=1, n_channels=2, extra=b""):
    return chunk(b"fmt ", struct.pack("<HHIIHH", code, n_channels, 6_000_000, 0, 4, 16) + extra)


@pytest.mark.parametrize(
    ("stored", "scale", "zero"),
    [("u1", 128, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
def test_wav_samples_of_each_type_have_a_full_scale_of_one(tmp_path, stored, scale, zero):
    wavfile.write(tmp_path / "x.wav", 2_048_000, (AXES * scale + zero).astype(stored))
    assert read(tmp_path / "x.wav") == SAMPLES
    assert open_recording(tmp_path / "x.wav", None, None).sample_rate_hz == 2_048_000


def test_wav_of_24_bits_is_read(tmp_path):
    with wave.open(str(tmp_path / "x.wav"), "wb") as file:
        file.setparams((2, 3, 6_000_000, 0, "NONE", ""))
        for value in AXES.ravel():
            file.writeframes(int(value * 2**23).to_bytes(3, "little", signed=True))
    assert read(tmp_path / "x.wav") == SAMPLES


@pytest.mark.parametrize(
    "auxi",
    [
        bytes(32) + struct.pack("<II", 2_450_000_000, 6_000_000) + bytes(124),
        '<?xml version="1.0"?><Definition RadioCenterFreq="2450000000"/>'.encode("utf-16-le"),
    ],
)
def test_rf64_and_either_kind_of_auxi_chunk_are_read(tmp_path, auxi):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(PCM16), 3, 0))
    extensible = fmt(0xFFFE, extra=struct.pack("<HHIH", 22, 16, 3, 1) + bytes(14))
    data, odd = chunk(b"data", PCM16, 0xFFFFFFFF), chunk(b"JUNK", b"odd")
    path = riff(tmp_path / "x", sizes, odd, extensible, data, chunk(b"auxi", auxi), mark=b"RF64")
    assert read(path) == SAMPLES
    assert open_recording(path, None, None).segments[0].frequency_hz == 2.45e9


@pytest.mark.parametrize(("size", "n_notes"), [(0, 1), (4, 1), (4000, 1), (0xFFFFFFFF, 0)])
def test_a_wav_whose_size_was_never_filled_in_is_read_to_its_end(tmp_path, size, n_notes):
    path = riff(tmp_path / "x.wav", fmt(), chunk(b"data", PCM16, size))
    assert read(path) == SAMPLES
    assert len(open_recording(path, None, None).notes) == n_notes


@pytest.mark.parametrize(
    "array",
    [
        np.array(SAMPLES),
        np.array([SAMPLES], ">c8"),
        AXES,
        AXES.T,
        np.ascontiguousarray(AXES.T),
        (AXES * 2**15).astype(np.int16).ravel(),
        (AXES * 2**15).astype(np.int64),
        np.frombuffer(PCM16, [("re", "<i2"), ("im", "<i2")]),
    ],
)
def test_npy_arrays_are_read_in_any_arrangement(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    assert read(tmp_path / "x.npy", 5.6e6) == SAMPLES


def test_what_holds_no_iq_is_refused(tmp_path):
    np.save(tmp_path / "two.npy", np.zeros((2, 9), complex))
    np.save(tmp_path / "pickle.npy", np.array([{}]))
    riff(tmp_path / "audio.wav", fmt(n_channels=1), chunk(b"data", PCM16))
    (tmp_path / "x.sigmf.gz").write_bytes(b"\x1f\x8b\x08" + bytes(20))
    messages = {"two.npy": "one row", "pickle.npy": "object", "audio.wav": "1 channel,"}
    for name, message in (messages | {"x.sigmf.gz": "not a whole SigMF archive"}).items():
        with pytest.raises(InputError, match=message):
            read(tmp_path / name, 5.6e6)
    with pytest.raises(InputError, match="give --sample-rate"):
        read(tmp_path / "two.npy")


@given(st.integers(0, 70), st.binary(max_size=4), st.integers(0, 200), st.booleans())
def test_a_damaged_header_is_read_within_the_file_or_refused(tmp_path, at, junk, keep, is_wav):
    path = riff(tmp_path / "x.npy", fmt(), chunk(b"data", PCM16))
    if not is_wav:
        np.save(path, AXES)
    content = path.read_bytes()
    path.write_bytes((content[:at] + junk + content[at + len(junk) :])[:keep])
    try:
        recording = open_recording(path, 5.6e6, None)
    except InputError:
        return
    assert sum(len(samples) for samples, _ in recording.chunks()) == recording.n_samples <= 100


@pytest.mark.parametrize("name", ["x.sigmf.gz", "x.sigmf.xz", "x.sigmf.zip", "x.tar.bz2"])
def test_compressed_sigmf_archives_are_read(tmp_path, name):
    samples = noise(np.random.default_rng(1), 140_000 if name.endswith("gz") else 9, 1.0)
    samples.astype(np.complex64).tofile(data := tmp_path / "a.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:sample_rate": 5.6e6}
    if name.endswith("bz2"):
        (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": about}))
        with tarfile.open(tmp_path / name, "w:bz2") as archive:
            for source, member in (("data", "._a.sigmf-meta"), ("data", ""), ("meta", "")):
                archive.add(tmp_path / f"a.sigmf-{source}", member or f"a.sigmf-{source}")
    else:
        sigmf.SigMFFile(data_file=data, global_info=about).tofile(tmp_path / name)
    assert read(tmp_path / name) == samples.astype(np.complex64).tolist()


@pytest.mark.parametrize("ratio", [Fraction(7, 25), Fraction(28, 25), Fraction(175, 1024)])
def test_a_resampled_tone_keeps_its_level_and_phase_and_one_outside_is_gone(ratio):
    n, lower = np.arange(200_000), float(min(ratio, 1))
    tones = np.exp(2j * np.pi * 0.46 * lower * n) + (ratio < 1) * np.exp(
        2j * np.pi * 0.52 * lower * n
    )
    pieces = np.array_split(tones.astype(np.complex64), 7)
    result = np.concatenate(list(resample(pieces, ratio, 0.94)))
    inner = np.arange(1000, int(len(n) * ratio) - 1000)
    expected = np.exp(2j * np.pi * 0.46 * lower * inner / float(ratio))
    assert np.abs(result[inner] - expected).max() < 1e-3


@pytest.mark.parametrize(
    ("profile", "rate_hz", "offset_hz", "is_inverted"),
    [
        ("5mhz", 5.6e6, 30e3, True),
        ("5mhz", 5e6, 0, False),
        ("5mhz", 11.2e6, -80e3, False),
        ("5mhz", 20e6, 4.3e6, True),
        ("10mhz", 10e6, 20e3, False),
        ("pluto", 2.048e6, 170e3, True),
        ("pluto-fast", 2.4e6, 0, False),
    ],
)
def test_a_cell_is_found_at_any_rate_and_place_and_either_way_round(
    tmp_path, profile, rate_hz, offset_hz, is_inverted
):
    axes = cell(profile, rate_hz, offset_hz).view(np.float32).reshape(-1, 2)
    wavfile.write(tmp_path / "x.wav", int(rate_hz), axes[:, ::-1] if is_inverted else axes)
    result = decode(tmp_path / "x.wav")
    assert (result["profile"], result["inverted"], numbers(result)) == (
        profile,
        is_inverted,
        [7, 8],
    )
    own = PROFILES[profile]
    for index, frame in enumerate(result["frames"]):
        assert frame["time_s"] * own.sample_rate_hz == pytest.approx(
            START + index * own.frame_samples, abs=0.5
        )
        assert frame["start_sample"] == pytest.approx(frame["time_s"] * rate_hz, abs=0.1)
        assert frame["frequency_offset_hz"] == pytest.approx(offset_hz, abs=50)
        assert np.mean(frame["sinr_db"]) == pytest.approx(20, abs=0.7)
        assert min(frame["sinr_db"]) > 16


def test_finding_nothing_says_what_was_assumed_and_tried(tmp_path):
    (cell().view(np.float32) * 2048).astype("<i2").tofile(tmp_path / "x.bin")
    _, assumed, tried, untried = decode(tmp_path / "x.bin", sample_rate_hz=5.6e6)["notes"]
    assert "no --datatype given, of type cf32, at 5.6 MS/s" in assumed
    assert "5mhz, pluto-fast, pluto" in tried and "inverted" in tried and "200 kHz" in tried
    assert "10mhz" in untried
