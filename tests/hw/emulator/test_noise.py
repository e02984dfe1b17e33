import numpy as np
import pytest
from scipy import stats

from plutocell.hw.emulator.converters import ReceiveChain
from plutocell.hw.emulator.fastmath import cos_sin, log
from plutocell.hw.emulator.noise import TILE, noise
from plutocell.hw.emulator.spec import ChannelSpec, InterfererSpec

RATE_HZ = 5.6e6


def through(rx_chain, samples, noise_power=0.0, offset_hz=0.0):
    samples = np.array(samples, np.complex64)
    rx_chain.apply(samples, 0, noise_power, offset_hz)
    return samples


def spectrum_db(samples, size=512):
    rows = samples.reshape(-1, size) * np.hanning(size)
    power = np.mean(np.abs(np.fft.fft(rows)) ** 2, axis=0) / np.sum(np.hanning(size) ** 2)
    return 10 * np.log10(power)


def test_noise_is_gaussian_out_to_its_tails():
    values = noise(0, 2_000_000, key=1).view(np.float32) * np.sqrt(2)
    assert stats.kstest(values[:200_000], "norm").pvalue > 0.01
    for sigmas in (1, 2, 3, 4, 4.5):
        expected = 2 * stats.norm.sf(sigmas) * values.size
        assert abs(np.sum(np.abs(values) > sigmas) - expected) < 4 * np.sqrt(expected)


def test_noise_is_white_circular_and_unrelated_between_keys():
    n = 1 << 19
    first, second = (np.fft.fft(noise(10**12, n, key)) for key in (1, 2**64 - 1))
    for product in (first * first.conj(), first * second.conj(), first * np.roll(first[::-1], 1)):
        at_every_lag = np.abs(np.fft.ifft(product))[1:] / np.sqrt(n)
        assert at_every_lag.max() < 6


def test_the_noises_power_is_white_too():
    """Tiles share their counters, and a tile's halves their radii: neither may show."""
    power = np.abs(noise(0, 1 << 19, key=3)) ** 2 - 1
    at_every_lag = np.fft.irfft(np.abs(np.fft.rfft(power)) ** 2)[1:] / np.sqrt(power.size)
    assert np.abs(at_every_lag).max() < 6


def test_tiles_are_unrelated_although_they_hash_the_same_words():
    tiles = noise(0, 1500 * TILE, key=4).reshape(-1, TILE)
    sums = tiles.sum(axis=1).view(np.float32) * np.sqrt(2 / TILE)
    assert stats.kstest(sums, "norm").pvalue > 0.01
    values = tiles.view(np.float32)
    for rows in (values, values[:, :TILE] ** 2 + values[:, TILE:] ** 2):
        pairs = np.corrcoef(rows)[np.triu_indices(len(rows), 1)] * np.sqrt(rows.shape[1])
        assert pairs.std() == pytest.approx(1, abs=0.01) and np.abs(pairs).max() < 7.5


def test_the_polynomials_are_as_good_as_they_say():
    turns = np.linspace(-0.5, 0.5, 2001, dtype=np.float32)
    phasors = [complex(*cos_sin(each)) for each in turns]
    assert phasors == pytest.approx(np.exp(2j * np.pi * turns), abs=2e-5)
    values = np.geomspace(2.0**-31, 1, 2001, dtype=np.float32)
    assert [log(each) for each in values] == pytest.approx(np.log(values), abs=2e-5)


def test_the_converter_has_12_bits_and_clips():
    out = through(ReceiveChain(RATE_HZ, "a", 1), np.linspace(-1.5, 1.5, 50_000) * (1 - 1j))
    assert np.array_equal(np.unique(out.view(np.float32)) * 2048, np.arange(-2048, 2048))


def test_rounding_errors_are_part_of_the_noise_power():
    out = through(ReceiveChain(RATE_HZ, "a", 1), np.zeros(400_000), 10**-6.5)
    assert 10 * np.log10(np.mean(np.abs(out) ** 2)) == pytest.approx(-65, abs=0.03)


@pytest.mark.parametrize("tuned_hz", [0.0, 150e3])
def test_an_interferer_fills_its_band_alone_wherever_the_receiver_is_tuned(tuned_hz):
    interferer = InterfererSpec("i", "a", offset_hz=-1e6, bandwidth_hz=4e5, inr_db=30)
    rx_chain = ReceiveChain(RATE_HZ, "a", 1, interferers=[interferer])
    density_db = spectrum_db(through(rx_chain, np.zeros(512 * 1000), 1e-5, tuned_hz)) + 50
    from_centre_hz = np.abs(np.fft.fftfreq(512, 1 / RATE_HZ) + tuned_hz + 1e6)
    assert np.abs(density_db[from_centre_hz < 1.8e5] - 30).max() < 0.6
    assert np.abs(density_db[from_centre_hz > 2.5e5]).max() < 0.6


def test_iq_imbalance_gives_the_textbook_image():
    faults = ChannelSpec(iq_gain_db=0.5, iq_phase_deg=3, dc_dbfs=-40)
    tone = 0.5 * np.exp(2j * np.pi * 100 * np.arange(4096) / 4096)
    lines = np.abs(np.fft.fft(through(ReceiveChain(RATE_HZ, "a", 1, faults), tone)) / 4096) ** 2
    gain, cos = 10 ** (0.5 / 20), np.cos(np.radians(3))
    image = (1 + gain**2 - 2 * gain * cos) / (1 + gain**2 + 2 * gain * cos)
    assert lines[-100] / lines[100] == pytest.approx(image, rel=0.01)
    assert lines[-100] + lines[100] == pytest.approx(0.25, rel=0.001)
    assert lines[0] == pytest.approx(1e-4, rel=0.01)


def test_phase_noise_has_its_rms_and_its_bandwidth():
    faults = ChannelSpec(phase_noise_deg=2, phase_noise_bandwidth_hz=20e3)
    phase = np.angle(through(ReceiveChain(RATE_HZ, "a", 1, faults), np.full(500_000, 0.5)))
    assert np.degrees(phase.std()) == pytest.approx(2, rel=0.03)
    expected = np.exp(-2 * np.pi * 20e3 * 45 / RATE_HZ)
    assert np.corrcoef(phase[45:], phase[:-45])[0, 1] == pytest.approx(expected, abs=0.03)
