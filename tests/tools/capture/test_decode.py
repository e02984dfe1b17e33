import json
import tarfile
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plutocell.configs.errors import InputError
from plutocell.mac.formats.pdu import BROADCAST_CID, encode_pdu
from plutocell.phy.coding.crc import crc32
from plutocell.phy.numerology import PROFILES, FrameLayout
from plutocell.phy.tx.downlink import DownlinkTransmitter
from plutocell.tools.capture.decoder import Decoding, decode
from plutocell.tools.capture.recording import open_recording
from plutocell.tools.cli.app import main
from support.maps import encode_compressed
from support.waveform import noise, shifted, with_noise, zone_of

START = 4000


def waveform(bursts, profile="5mhz"):
    layout = FrameLayout(PROFILES[profile], 29, 77)
    idle = zone_of(np.full((layout.profile.n_subchannels, 1), -1), 0)
    frames = [DownlinkTransmitter(layout).frame(burst, 8, 2, idle, []) for burst in bursts]
    samples = shifted(np.pad(np.concatenate(frames), (START, 0)), 0.013)
    return with_noise(samples, 15, np.random.default_rng(1)) / 2


def maps(number):
    return encode_compressed(number, 4, 29, [], 0, 18, [])


@pytest.fixture(scope="module")
def cell():
    return waveform([maps(7), maps(8), maps(9)])


def write(folder, data, captures=(), **about):
    about = {"datatype": "cf32_le", "sample_rate": 5.6e6} | about
    meta = {"global": {f"core:{key}": value for key, value in about.items()}, "captures": captures}
    (folder / "x.sigmf-data").write_bytes(bytes(data))
    (folder / "x.sigmf-meta").write_text(json.dumps(meta))
    return folder / "x.sigmf-meta"


def numbers(result):
    return [frame["frame_number"] for frame in result["frames"]]


@pytest.mark.parametrize("profile", PROFILES)
def test_the_profile_follows_from_the_sample_rate(tmp_path, profile):
    rate_hz = PROFILES[profile].sample_rate_hz
    result = decode(write(tmp_path, waveform([maps(1)], profile), sample_rate=rate_hz))
    (frame,) = result["frames"]
    assert (result["profile"], frame["preamble_index"], frame["map_crc_ok"]) == (profile, 77, True)
    assert frame["start_sample"] == pytest.approx(START, abs=0.5)
    assert frame["frequency_offset_hz"] == pytest.approx(0.013 * rate_hz, abs=50)
    assert np.mean(frame["sinr_db"]) == pytest.approx(15, abs=0.7)


@pytest.mark.parametrize(
    ("datatype", "stored", "scale", "zero"),
    [
        ("ci16_le", "<i2", 2**15, 0),
        ("ci16_be", ">i2", 2**15, 0),
        ("cu8", "u1", 128, 128.5),
        ("cf64_le", "<f8", 1, 0),
    ],
)
def test_each_datatype_reads_at_the_same_level(tmp_path, cell, datatype, stored, scale, zero):
    path = write(tmp_path, (cell.view(np.float32) * scale + zero).astype(stored), datatype=datatype)
    result = decode(path)
    assert numbers(result) == [7, 8, 9]
    assert result["frames"][0]["level_dbfs"] == pytest.approx(-18.4, abs=0.3)


@pytest.mark.parametrize("scale", [1e-6, 3e4])
def test_floats_may_have_any_scale_and_a_few_that_are_not_numbers(tmp_path, cell, scale):
    samples = cell * scale
    samples[::5001] = np.nan
    assert numbers(decode(write(tmp_path, samples))) == [7, 8, 9]


def test_raw_files_archives_and_either_half_of_a_pair_open(tmp_path, cell):
    meta = write(tmp_path, cell)
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        for path in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(path, f"x/{path.name}")
    cell.tofile(tmp_path / "raw.bin")
    (cell.view(np.float32) * 2048).astype("<i2").tofile(tmp_path / "raw.cs16")
    for name in ("x", "x.sigmf-data", "all.sigmf"):
        assert numbers(decode(tmp_path / name)) == [7, 8, 9]
    for name in ("raw.bin", "raw.cs16"):
        assert numbers(decode(tmp_path / name, sample_rate_hz=5.6e6)) == [7, 8, 9]
    with pytest.raises(InputError, match="give --sample-rate"):
        decode(tmp_path / "raw.bin")


def test_captures_may_retune_skip_samples_and_have_headers(tmp_path, cell):
    first, second = cell[:25000], shifted(cell[30000:], -0.013)
    captures = [
        {"core:sample_start": 0, "core:frequency": 2.45e9, "core:header_bytes": 3},
        {"core:sample_start": 25000, "core:frequency": 2.45e9 + 72800, "core:header_bytes": 5},
    ]
    result = decode(write(tmp_path, b"abc" + bytes(first) + b"defgh" + bytes(second), captures))
    assert numbers(result) == [7, 8, 9]
    assert all(abs(frame["frequency_offset_hz"] - 72800) < 50 for frame in result["frames"])


def test_uncompressed_maps_are_read_and_damaged_or_strange_ones_are_told_apart(tmp_path):
    plain = encode_pdu(BROADCAST_CID, bytes.fromhex("02040004D2010200000000011D"))
    strange = maps(3)[:10] + b"\xff" + maps(3)[11:-4]  # 255 elements that are not there
    bursts = [plain, maps(2)[:-1] + b"?", strange + crc32(strange).to_bytes(4)]
    frames = decode(write(tmp_path, waveform(bursts)))["frames"]
    seen = [(frame["frame_number"], frame["map_crc_ok"]) for frame in frames]
    assert seen == [(1234, True), (None, False), (3, True)]


@pytest.mark.parametrize(
    ("n_bytes", "found", "note"),
    [(0, [], "too few"), (8 * 3000, [], "no cell was found"), (8 * 50000 + 3, [7, 8], "cut short")],
)
def test_a_short_or_empty_file_gets_a_plain_answer(tmp_path, cell, n_bytes, found, note):
    result = decode(write(tmp_path, bytes(cell)[:n_bytes]))
    assert numbers(result) == found
    assert note in result["notes"][0]


def test_memory_does_not_grow_with_the_file(tmp_path, cell):
    def peak(repeats):
        samples = np.concatenate([cell, noise(np.random.default_rng(2), 200_000, 1e-3)])
        job = Decoding(write(tmp_path, np.tile(samples, repeats)), None, None, None)
        tracemalloc.start()
        assert sum(frame["map_crc_ok"] for frame in job.frames()) == 3 * repeats
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    assert peak(2) * 1.2 > peak(10)


@pytest.mark.parametrize(
    ("about", "message"),
    [
        ({"sample_rate": 1e6}, "cover the cell: 4.74e6"),
        ({"sample_rate": "fast"}, "core:sample_rate is 'fast'"),
        ({"sample_rate": None}, "no core:sample_rate"),
        ({"datatype": "rf32_le"}, "must be complex"),
        ({"num_channels": 2}, "several channels"),
        ({"dataset": "../elsewhere"}, "beside it"),
        ({"dataset": "absent"}, "missing"),
    ],
)
def test_bad_metadata_is_named(tmp_path, about, message):
    with pytest.raises(InputError, match=message):
        decode(write(tmp_path, b"", **about))


VALUES = st.one_of(
    st.integers(-2, 40), st.integers(), st.floats(), st.text(max_size=4), st.none(), st.just([])
)
ABOUT = ["sample_rate", "datatype", "offset", "trailing_bytes", "dataset", "num_channels"]
CAPTURE = ["core:sample_start", "core:header_bytes", "core:frequency"]


@given(
    st.dictionaries(st.sampled_from(ABOUT), VALUES, max_size=2),
    st.lists(st.dictionaries(st.sampled_from(CAPTURE), VALUES, max_size=2), max_size=3),
)
def test_any_metadata_is_read_within_the_file_or_refused(tmp_path, about, captures):
    try:
        recording = open_recording(write(tmp_path, bytes(200), captures, **about), None, None)
    except InputError:
        return
    assert sum(len(samples) for samples, _ in recording.chunks()) == recording.n_samples <= 25


def test_the_command_prints_what_the_function_returns_and_overwrites_nothing(
    tmp_path, cell, capsys
):
    def run(*arguments):
        with pytest.raises(SystemExit) as end:
            main(["decode", str(path), *arguments])
        return end.value.code, capsys.readouterr().out

    path, pcap = write(tmp_path, cell), str(tmp_path / "out.pcap")
    assert json.loads(run("--json")[1]) == decode(path)
    status, text = run("--pcap", pcap)
    assert (status, text.count("map CRC good")) == (0, 3)
    assert run("--pcap", pcap) == (2, "")
    write(tmp_path, noise(np.random.default_rng(3), 60_000, 1.0))
    assert json.loads(run("--json")[1])["frames"] == []
    assert "No cell was found" in run()[1]
