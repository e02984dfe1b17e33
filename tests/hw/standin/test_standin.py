"""The stand-in, as unmodified pyadi-iio and libiio's own tools see it."""

import contextlib
import errno
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from plutocell.configs.errors import InputError
from plutocell.configs.loading import dump_scenario, load_scenario
from plutocell.hw.pluto.library import load_bindings
from plutocell.hw.standin.analog import Passband
from plutocell.hw.standin.chip import STATUS_REGISTER
from plutocell.tools.cli import main
from plutocell.tools.runtime.radios.standin import open_standin
from support.plutos import DENSITY, FRAME, burst, lag_of, pluto_scenario, standins

pytestmark = pytest.mark.needs("iio_info")
RATE = 1_400_000


@contextlib.contextmanager
def pluto_at(uri, rx_gain_db=60, tx_gain_db=-30):
    pluto = load_bindings()[1].Pluto(uri)
    try:
        pluto.ctx.set_timeout(60_000)
        pluto.sample_rate = RATE
        pluto.rx_lo = pluto.tx_lo = 2_450_000_000
        pluto.gain_control_mode_chan0 = "manual"
        pluto.rx_hardwaregain_chan0, pluto.tx_hardwaregain_chan0 = rx_gain_db, tx_gain_db
        pluto.rx_buffer_size = FRAME
        yield pluto
    finally:
        pluto.rx_destroy_buffer()
        pluto.tx_destroy_buffer()


@pytest.fixture
def pair():
    channel = {"snr_db": 20, "clock_ppm": 30}
    with (
        standins(pluto_scenario({"name": "ms", "on": 1, "channel": channel})) as (standin, _),
        pluto_at(standin.uris["bs"]) as base,
        pluto_at(standin.uris["ms"]) as mobile,
    ):
        yield standin, base, mobile


def repeat(pluto, samples):
    pluto.tx_cyclic_buffer = True
    pluto.tx(samples * 2**15)


def fresh(pluto):
    pluto.rx_destroy_buffer()
    return [pluto.rx() for _ in range(2)][-1]


def peak_hz(samples, rate=RATE):
    return np.fft.fftfreq(len(samples), 1 / rate)[np.abs(np.fft.fft(samples)).argmax()]


def power(samples):
    return np.mean(np.abs(samples) ** 2)


def test_at_the_default_gain_a_station_sees_its_snr_and_more_gain_gives_more(pair):
    _, base, mobile = pair
    noise = power(fresh(mobile))
    repeat(base, burst(1, 0, FRAME))
    mobile.rx_lo = 2_450_000_000 - 73_500
    # The signal fills 0.84 of the band, and the filter passes 0.95 of the noise.
    assert 10 * np.log10((power(fresh(mobile)) / noise - 1) * 0.95 / 0.84) == pytest.approx(
        20, abs=0.3
    )
    base.tx_hardwaregain_chan0 = -24
    assert 10 * np.log10((power(fresh(mobile)) / noise - 1) * 0.95 / 0.84) == pytest.approx(
        26, abs=0.3
    )


def test_one_crystal_moves_both_the_carrier_and_the_sample_clock(pair):
    _, base, mobile = pair
    sent = burst(1, 0, FRAME)
    repeat(base, sent + 0.1)
    assert peak_hz(fresh(mobile)) == pytest.approx(-30e-6 * 2.45e9, abs=50)
    mobile.rx_lo = round(2.45e9 / (1 + 30e-6))
    fresh(mobile)
    lags = [lag_of(sent, mobile.rx()) for _ in range(21)]
    assert (lags[-1] - lags[0]) % FRAME == pytest.approx(20 * FRAME * 30e-6, abs=1)


def test_samples_have_twelve_bits_each_way_and_clip(pair):
    _, base, _ = pair
    base.tx_hardwaregain_chan0 = 0
    quiet = power(fresh(base))
    repeat(base, np.full(1024, 15 / 2**15))
    assert power(fresh(base)) == pytest.approx(quiet, rel=0.05)
    base.tx_destroy_buffer()
    repeat(base, burst(1, 0, FRAME))
    heard = fresh(base)
    assert (heard.real.min(), heard.real.max()) == (-2048, 2047)


def test_overflow_is_silent_but_for_a_sticky_bit(pair):
    standin, base, mobile = pair
    sent = burst(1, 0, FRAME)
    repeat(base, sent)
    lag = lag_of(sent, fresh(base))
    base._rxadc.reg_write(STATUS_REGISTER, 0x4)
    assert base._rxadc.reg_read(STATUS_REGISTER) == 0
    standin.radios["bs"].rx.capacity -= 1234  # So that the loss is not of whole frames.
    for _ in range(7):
        mobile.rx()  # The clock moves on, and the base station's queue fills.
    lags = [lag_of(sent, base.rx()) for _ in range(6)]
    assert lags[0] == lag != lags[-1]
    assert [base._rxadc.reg_read(STATUS_REGISTER) for _ in range(2)] == [0x4, 0x4]


def test_an_underrun_sends_late_samples_late(pair):
    _, base, _ = pair
    base.rx()
    first, second = burst(1, 0, 5000)[:5000], burst(2, 0, 5000)[:5000]
    base.tx(first * 2**15)
    heard = [base.rx() for _ in range(3)]
    base.tx(second * 2**15)
    stream = np.concatenate(heard + [base.rx() for _ in range(4)])
    starts = [lag_of(np.pad(each, (0, stream.size - 5000)), stream) for each in (first, second)]
    assert (starts[1] - starts[0]) % stream.size > FRAME
    assert base._txdac.reg_read(STATUS_REGISTER) == 0x1


def test_closing_a_buffer_hands_the_dac_back_to_the_tone_generators(pair):
    _, base, _ = pair
    base.dds_single_tone(100_000, 0.25)
    assert peak_hz(fresh(base)) == 100_000
    repeat(base, DENSITY * np.exp(-2j * np.pi * np.arange(1400) / 7))
    assert peak_hz(fresh(base)) == -200_000
    base.tx_destroy_buffer()
    assert peak_hz(fresh(base)) == 100_000


def test_a_radio_at_another_rate_or_carrier_hears_only_itself(pair):
    _, base, mobile = pair
    quiet = power(fresh(mobile))
    repeat(base, 0.2 * np.exp(2j * np.pi * np.arange(1000) / 10))
    base.sample_rate = 2_000_000
    base.rx_lo = 2_450_050_000
    assert peak_hz(fresh(base), 2e6) == pytest.approx(150_000, abs=100)
    assert power(fresh(mobile)) == pytest.approx(quiet, rel=0.05)
    base.sample_rate, base.tx_lo = RATE, 915_000_000
    assert power(fresh(mobile)) == pytest.approx(quiet, rel=0.05)


def test_settings_out_of_range_are_refused_or_clamped_as_on_the_device(pair):
    _, base, _ = pair
    refused = {"rx_lo": 100_000_000, "tx_hardwaregain_chan0": 1, "rx_hardwaregain_chan0": 72}
    for name, value in refused.items():
        with pytest.raises(OSError, check=lambda error: error.errno == errno.EINVAL):
            setattr(base, name, value)
    base.rx_rf_bandwidth = 50_000_000
    assert base.rx_rf_bandwidth == 20_000_000


def test_a_drifting_crystal_moves_carrier_and_sample_clock_and_path_loss_the_level(pair):
    standin, base, mobile = pair
    sent = burst(1, 0, FRAME)
    repeat(base, sent + 0.1)
    before = np.abs(np.fft.fft(fresh(mobile))).max()
    standin.ramp("drift", "ms", 0.01, 20)
    standin.ramp("path-loss", "ms", 0.01, 6)
    mobile.rx_lo = round(2.45e9 / (1 + 30e-6))
    heard = fresh(mobile)
    assert peak_hz(heard) == pytest.approx(-20e-6 * 2.45e9, abs=50)
    assert np.abs(np.fft.fft(heard)).max() == pytest.approx(before / 2, rel=0.1)
    mobile.rx_lo = round(2.45e9 / (1 + 50e-6))
    fresh(mobile)
    lags = [lag_of(sent, mobile.rx()) for _ in range(11)]
    assert (lags[-1] - lags[0]) % FRAME == pytest.approx(10 * FRAME * 50e-6, abs=1)


def test_the_oscillator_leaks_until_it_is_powered_down(pair):
    _, base, mobile = pair
    base.tx_hardwaregain_chan0 = 0
    assert peak_hz(fresh(mobile)) == pytest.approx(-30e-6 * 2.45e9, abs=50)
    base._ctrl.find_channel("altvoltage1", True).attrs["powerdown"].value = "1"
    spectrum = np.abs(np.fft.fft(fresh(mobile))) ** 2
    assert spectrum.max() < 20 * spectrum.mean()


def test_pyadi_calibrates_at_the_earlier_frequency_and_is_deaf_after_soapy():
    with standins(pluto_scenario(), left_in=("tuned",)) as (standin, _):
        with pluto_at(standin.uris["bs"]):  # It sets the rate, and then tunes.
            tones = [e for e in standin.radios["bs"].chip.emitted if e.kind == "calibration"]
        assert [round((low + high) / 2e6) for _, low, high in tones] == [1575, 1575, 1575, 2450]
        standin.radios["ms"].chip.rx_powerdown = 1
        with pluto_at(standin.uris["ms"]) as mobile:
            quiet = power(fresh(mobile))
            repeat(mobile, burst(1, 0, FRAME))
            assert power(fresh(mobile)) == pytest.approx(quiet, rel=0.05)


def test_a_sleeping_radio_refuses_settings_and_a_closed_tdd_gate_stalls_the_stream():
    with standins(pluto_scenario(), left_in=("sleep", "tdd")) as (standin, _):
        pluto = load_bindings()[1].Pluto(standin.uris["bs"])
        with pytest.raises(OSError, check=lambda error: error.errno == errno.EINVAL):
            pluto.rx_lo = 2_450_000_000
        pluto._ctrl.attrs["ensm_mode"].value = "fdd"
        pluto.ctx.set_timeout(200)
        try:
            with pytest.raises(OSError, check=lambda e: e.errno in (errno.EPIPE, errno.ETIMEDOUT)):
                pluto.rx()
        finally:
            pluto.rx_destroy_buffer()


def test_requests_and_blocks_take_at_least_the_time_of_usb():
    with (
        standins(pluto_scenario(), waits=False) as (standin, _),
        pluto_at(standin.uris["bs"]) as pluto,
    ):
        pluto.rx_buffer_size = 2
        for job, least_s in ((lambda: pluto.rx_lo, 0.5e-3), (pluto.rx, 4e-3)):
            began_s = time.monotonic()
            for _ in range(20):
                job()
            assert time.monotonic() - began_s >= 20 * least_s


@pytest.mark.parametrize(
    ("option", "told"),
    [
        ("--left-in=gqrx", "no inherited state; use tuned, soapy"),
        ("--firmware=32", "write it like v0.32"),
        ("--self-leakage-db=nan", "self-leakage is nan"),
        ("--drift=ms,0,5", "write the node, the time"),
        ("--drift=nobody,0,60,5", "is no node"),
        ("--path-loss=bs,0,20,30", "belongs to a station"),
        ("--path-loss=ms,0,0,30", "duration above 0"),
    ],
)
def test_the_command_refuses_a_bad_option(option, told, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    (tmp_path / "bench.yaml").write_text(dump_scenario(pluto_scenario()))
    with pytest.raises(SystemExit):
        main(["emulate-pluto", str(tmp_path / "bench.yaml"), "--wait", option])
    assert told in " ".join(capsys.readouterr().err.split())


def test_the_filter_is_flat_to_045_of_the_rate_and_then_falls():
    impulse = np.zeros(1000, np.complex64)
    impulse[0] = 1
    gain_db = 20 * np.log10(np.abs(np.fft.fft(Passband().apply(impulse, 1.0))))
    assert np.abs(gain_db[:451]).max() < 0.15
    assert gain_db[500] < -20


def test_the_filter_is_a_convolution_in_any_chunks_and_across_silence():
    stream = burst(1, 300, 900)[:2000] + burst(2, 1500, 1510)[:2000]
    taps, passband = Passband().apply(np.eye(1, 40, dtype=np.complex64)[0], 1.0), Passband()
    got = np.concatenate([passband.apply(part, 2.0) for part in np.split(stream, [0, 7, 333, 920])])
    assert got == pytest.approx(2 * np.convolve(stream, taps)[:2000], abs=1e-5)


def test_a_free_running_clock_never_outruns_the_wall_and_does_not_wait():
    with (
        standins(pluto_scenario(), waits=False) as (standin, _),
        pluto_at(standin.uris["bs"]) as pluto,
    ):
        began_s = time.monotonic()
        pluto.rx()
        pluto._rxadc.reg_write(STATUS_REGISTER, 0x4)
        while standin.clock.time_s < 0.3:
            time.sleep(0.02)
        assert pluto._rxadc.reg_read(STATUS_REGISTER) == 0x4
        assert standin.clock.time_s <= time.monotonic() - began_s + 1.0


def test_requests_that_make_no_sense_get_an_errno_and_the_connection_goes_on(pair):
    host, port = pair[0].uris["bs"].split(":")[1:]
    replies = {
        "BINARY": -errno.EINVAL,
        "READ iio:device0 INPUT voltage9 hardwaregain": -errno.ENOENT,
        "READBUF iio:device3 4000": -errno.EBADF,
        "OPEN iio:device3 1001 00000003": -errno.EINVAL,
        "OPEN iio:device0 1000 00000003": -errno.ENODEV,
        "OPEN iio:device3": -errno.EINVAL,
        "\r\nTIMEOUT 2500": 0,
    }
    with socket.create_connection((host, int(port))) as client, client.makefile("rb") as lines:
        for request, reply in replies.items():
            client.sendall(f"{request}\r\n".encode())
            assert int(next(line for line in lines if line.strip())) == reply


def test_it_serves_loopback_addresses_only():
    with pytest.raises(InputError, match="only numeric loopback URIs"):
        open_standin(load_scenario("pluto-one"))


def test_the_command_serves_iio_info_and_iio_readdev_until_it_is_stopped(tmp_path):
    path = tmp_path / "frontend.yaml"
    path.write_text(dump_scenario(pluto_scenario({"name": "ms", "on": 0})))
    command = [sys.executable, "-m", "plutocell.tools.cli", "emulate-pluto", path, "--wait"]
    with subprocess.Popen(
        [*command, "--fault", "slip,ms,0,0.1"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            uri = server.stdout.readline().split()[0]
            assert any("ready" in line for line in server.stdout)
            info = subprocess.run(["iio_info", "-u", uri], capture_output=True, text=True)
            read = ["iio_readdev", "-u", uri, "-b", "4096", "-s", "8192", "cf-ad9361-lpc"]
            samples = subprocess.run(read, capture_output=True).stdout
        finally:
            server.send_signal(signal.SIGTERM)
        assert "served" in server.stdout.read()
    assert (server.returncode, info.returncode, info.stderr) == (0, 0, "")
    assert "ERROR" not in info.stdout
    for word in ("stand-in", "cf-ad9361-dds-core-lpc", "TX_LO", "le:S12/16>>0", "[-3 1 71]"):
        assert word in info.stdout
    assert len(samples) == 4 * 8192
