"""A Pluto's settings as IIO attributes: their names, formats, ranges and power-on values."""

import errno
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"
STATUS_REGISTER = 0x80000088
RX_OVERFLOW, TX_UNDERFLOW = 0x4, 0x1
NOMINAL_XO_HZ = 40_000_000
_LO_RANGE_HZ = (325_000_000, 3_800_000_000)
_TX_GAIN_RANGE_DB = (-89.75, 0.0)
_MAX_RATE_HZ = 61_440_000
_GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")


@dataclass
class Tone:
    """One of the four generators that feed the DAC while no buffer does. Two make I, two Q."""

    frequency_hz: float = 9_279_985
    scale: float = 0.0
    phase_millidegrees: float = 0.0


@dataclass
class Chip:
    """Everything that an attribute can change, at its power-on value."""

    sample_rate_hz: float = 30_720_000
    rx_lo_hz: float = 2_400_000_000
    tx_lo_hz: float = 2_450_000_000
    rx_powerdown: float = 0
    tx_powerdown: float = 0
    rx_bandwidth_hz: float = 18_000_000
    tx_bandwidth_hz: float = 18_000_000
    rx_gain_db: float = 71.0
    tx_gain_db: float = -10.0
    gain_mode: str = "slow_attack"
    fir_enabled: float = 0
    fir_taps: int = 0
    xo_hz: float = NOMINAL_XO_HZ
    loopback: float = 0
    tones_selected: float = 1
    tones: list[Tone] = field(default_factory=lambda: [Tone() for _ in range(4)])
    status: dict[str, int] = field(default_factory=lambda: {ADC: 0, DAC: 0})
    """The sticky bits of each converter's status register."""

    @property
    def rx_gain_range_db(self) -> tuple[int, int]:
        return (-1, 73) if self.rx_lo_hz < 1.3e9 else (-3, 71)

    @property
    def rate_range_hz(self) -> tuple[int, int]:
        return (520_833 if self.fir_enabled else 2_083_333), _MAX_RATE_HZ


class Attribute(NamedTuple):
    """`write` raises `ValueError`, or `OSError` with the errno that the device would give."""

    read: Callable[[], str]
    write: Callable[[str], None] | None = None


Key = tuple[str, ...]
"""As in a request: the device, then `attr`, `DEBUG attr`, or `INPUT`/`OUTPUT channel attr`."""


def attributes_of(chip: Chip) -> dict[Key, Attribute]:
    return {**_transceiver(chip), **_converters(chip)}


def _transceiver(chip: Chip) -> dict[Key, Attribute]:
    rx, tx = (PHY, "INPUT", "voltage0"), (PHY, "OUTPUT", "voltage0")
    table = {
        (*rx, "hardwaregain"): _rx_gain(chip),
        (*rx, "hardwaregain_available"): _span(lambda: chip.rx_gain_range_db),
        (*rx, "gain_control_mode"): _gain_mode(chip),
        (*rx, "gain_control_mode_available"): Attribute(lambda: " ".join(_GAIN_MODES)),
        (*tx, "hardwaregain"): _number(
            chip, "tx_gain_db", lambda: _TX_GAIN_RANGE_DB, 0.25, "{:.6f} dB"
        ),
        (*tx, "hardwaregain_available"): Attribute(lambda: "[-89.750000 0.250000 0.000000]"),
        (PHY, "INPUT", "out", "voltage_filter_fir_en"): _fir_switch(chip),
        (PHY, "filter_fir_config"): _fir_config(chip),
        (PHY, "tx_path_rates"): Attribute(lambda: _path_rates(chip)),
        (PHY, "xo_correction"): _number(chip, "xo_hz", lambda: (39_992_000, 40_008_000)),
        (PHY, "DEBUG", "loopback"): _number(chip, "loopback", lambda: (0, 2)),
    }
    for side, path, lo in (("rx", rx, "altvoltage0"), ("tx", tx, "altvoltage1")):
        synthesiser = (PHY, "OUTPUT", lo)
        table |= {
            (*path, "sampling_frequency"): _number(
                chip, "sample_rate_hz", lambda: chip.rate_range_hz
            ),
            (*path, "sampling_frequency_available"): _span(lambda: chip.rate_range_hz),
            (*path, "rf_bandwidth"): _bandwidth(chip, f"{side}_bandwidth_hz"),
            (*path, "rf_bandwidth_available"): _span(lambda: (200_000, 56_000_000)),
            (*synthesiser, "frequency"): _number(chip, f"{side}_lo_hz", lambda: _LO_RANGE_HZ, 2),
            (*synthesiser, "frequency_available"): _span(lambda: _LO_RANGE_HZ),
            (*synthesiser, "powerdown"): _number(chip, f"{side}_powerdown", lambda: (0, 1)),
        }
    return table


def _converters(chip: Chip) -> dict[Key, Attribute]:
    table: dict[Key, Attribute] = {}
    for device, direction in ((ADC, "INPUT"), (DAC, "OUTPUT")):
        table[device, "DEBUG", "direct_reg_access"] = _registers(chip, device)
        for channel in ("voltage0", "voltage1"):
            table[device, direction, channel, "sampling_frequency"] = _converter_rate(chip)
            table[device, direction, channel, "sampling_frequency_available"] = Attribute(
                lambda: f"{chip.sample_rate_hz:.0f} {chip.sample_rate_hz // 8:.0f} "
            )
    for index, tone in enumerate(chip.tones):
        generator = (DAC, "OUTPUT", f"altvoltage{index}")
        table |= {
            (*generator, "raw"): _number(chip, "tones_selected", lambda: (0, 1)),
            (*generator, "scale"): _number(tone, "scale", lambda: (0, 1), 2**-14, "{:.6f}"),
            (*generator, "frequency"): _number(
                tone, "frequency_hz", lambda: (0, chip.sample_rate_hz / 2)
            ),
            (*generator, "phase"): _number(tone, "phase_millidegrees", lambda: (0, 360_000)),
        }
    return table


def _parse(text: str, low: float, high: float) -> float:
    value = float(text.removesuffix("dB"))
    if not (math.isfinite(value) and low <= value <= high):
        raise ValueError(text)
    return value


def _number(
    owner: object,
    name: str,
    limits: Callable[[], tuple[float, float]],
    step: float = 1,
    layout: str = "{:.0f}",
) -> Attribute:
    def write(text: str) -> None:
        setattr(owner, name, round(_parse(text, *limits()) / step) * step)

    return Attribute(lambda: layout.format(getattr(owner, name)), write)


def _span(limits: Callable[[], tuple[int, int]]) -> Attribute:
    return Attribute(lambda: "[{} 1 {}]".format(*limits()))


def _bandwidth(chip: Chip, name: str) -> Attribute:
    def write(text: str) -> None:  # Clamped, not refused.
        setattr(chip, name, min(max(_parse(text, 0, math.inf), 200_000), 20_000_000))

    return Attribute(lambda: f"{getattr(chip, name):.0f}", write)


def _rx_gain(chip: Chip) -> Attribute:
    def write(text: str) -> None:
        if chip.gain_mode != "manual":
            raise OSError(errno.EOPNOTSUPP, "the gain is automatic")
        chip.rx_gain_db = round(_parse(text, *chip.rx_gain_range_db))

    return Attribute(lambda: f"{chip.rx_gain_db:.6f} dB", write)


def _gain_mode(chip: Chip) -> Attribute:
    def write(text: str) -> None:
        chip.gain_mode = _GAIN_MODES[_GAIN_MODES.index(text)]

    return Attribute(lambda: chip.gain_mode, write)


def _fir_switch(chip: Chip) -> Attribute:
    def write(text: str) -> None:
        enable = _parse(text, 0, 1)
        if (enable and not chip.fir_taps) or (not enable and chip.sample_rate_hz < 2_083_333):
            raise ValueError(text)
        chip.fir_enabled = enable

    return Attribute(lambda: f"{chip.fir_enabled:.0f}", write)


def _fir_config(chip: Chip) -> Attribute:
    def write(text: str) -> None:
        taps = sum("," in line for line in text.splitlines())
        if not 0 < taps <= 128 or taps % 16:
            raise ValueError(text)
        chip.fir_taps = taps

    return Attribute(lambda: f"FIR Rx: {chip.fir_taps},4 Tx: {chip.fir_taps},4", write)


def _path_rates(chip: Chip) -> str:
    fir = 4 if chip.fir_enabled else 1
    factors = {"BBPLL": 32 * fir, "DAC": 4 * fir, "T2": 4 * fir, "T1": 2 * fir, "TF": fir}
    fields = {**factors, "TXSAMP": 1}.items()
    return " ".join(f"{name}:{factor * chip.sample_rate_hz:.0f}" for name, factor in fields)


def _converter_rate(chip: Chip) -> Attribute:
    def write(text: str) -> None:  # The FPGA's own x8 filters are not modelled.
        _parse(text, chip.sample_rate_hz, chip.sample_rate_hz)

    return Attribute(lambda: f"{chip.sample_rate_hz:.0f}", write)


def _registers(chip: Chip, device: str) -> Attribute:
    """An address alone selects what is read. A 1 written to a status bit clears it."""
    selected = 0

    def write(text: str) -> None:
        nonlocal selected
        selected, *values = (int(word, 0) for word in text.split())
        if values and selected == STATUS_REGISTER:
            chip.status[device] &= ~values[0]

    return Attribute(lambda: hex(chip.status[device] if selected == STATUS_REGISTER else 0), write)
