"""What a station's channel will be when its burst is sent, and how sure that is.

The amplitude a of each subchannel, in units of its long-term RMS, is predicted by a first-order
linear MMSE filter. Its structure function D(age) = E[(a(t + age) - a(t))^2] is learnt from the
station's own measurements, at lags of about 1, 2, 4 ... frames:

    rho = 1 - D(age) / (2 var(a))
    predicted = rho * a + (1 - rho) * E[a]
    sigma^2 = var(a) * (1 - rho^2)                      (of the prediction error)

So old CSI decays to the long-term mean. How the errors of different subchannels are correlated is
learnt from the same changes. That tells how much diversity a burst's subchannels give it.
"""

import math

import numpy as np

from ...scheduler.interface import Floats
from ..records import BY_SUBCHANNEL, MAX_SUBCHANNELS, Record, kernel, record

N_LAGS = 6  # 1 to 32 frames
DB_PER_NEPER = 20 / math.log(10)
_CHANGE_MEMORY = 16  # measurements
_STALE_AFTER = 128  # measurements, for a lag that no longer occurs
_POWER_MEMORY = 48  # independent fades
_LEAST_NOVELTY = 0.25  # so that the mean of a still channel follows it too
# A little under Rayleigh's 1 - pi / 4, as a subchannel averages over its ripple.
_VARIANCE = 0.19
_MEAN = math.sqrt(1 - _VARIANCE)
_LEAST_RHO = 0.2  # which cannot be told from 0
_PROFILE_SIGMAS = 2.5
# Over twice what independent fades give. A neighbour that starts to send gives thousands.
_MOST_EARLY_CHANGE = 1.0


CSI = record(
    n_subchannels=int,
    frame=int,
    n_measured=int,
    n_fades=float,  # how many independent measurements the mean is worth
    band_share=float,  # the share of an error's variance that the whole band has in common
    sinr_db=BY_SUBCHANNEL,  # the latest
    ripple=BY_SUBCHANNEL,  # as a variance of the power within the subchannel
    amplitude=BY_SUBCHANNEL,
    step=BY_SUBCHANNEL,  # its last change
    mean_power=BY_SUBCHANNEL,
    rms=BY_SUBCHANNEL,  # its root, without what is only chance
    rms_db=BY_SUBCHANNEL,
    covariance=BY_SUBCHANNEL,  # of the changes, by distance in subchannels
    correlation=BY_SUBCHANNEL,  # the same, normalised
    anchor=(float, (N_LAGS, MAX_SUBCHANNELS)),  # the amplitudes that each lag last compared
    anchor_frame=(int, N_LAGS),
    change=(float, (N_LAGS, 4)),  # D, the lag in frames, the count, and when it was last counted
)
"""One station's history in one direction. Amplitudes are square roots of linear SINR."""


@kernel
def add_measurement(h: Record, sinr_db: Floats, ripple_db: Floats, now: int) -> None:
    """Take in one station's SINR and ripple loss, each of shape (N,)."""
    elapsed = now - h.frame
    for n in range(h.n_subchannels):
        amplitude = math.exp(max(sinr_db[n], -60.0) / DB_PER_NEPER)
        h.step[n] = amplitude - h.amplitude[n]
        h.sinr_db[n], h.amplitude[n] = sinr_db[n], amplitude
        # A harmonic mean lies 1 / (1 - variance) below the mean.
        h.ripple[n] = 1 - math.exp(-2 * ripple_db[n] / DB_PER_NEPER) if ripple_db[n] else 0.0
    h.n_measured += 1
    h.frame = now
    _update_mean(h, elapsed)
    _update_structure_function(h, now)
    _update_correlation(h)


@kernel
def _update_mean(h: Record, elapsed: int) -> None:
    """A running mean over fades, not frames. It starts again when the whole band leaves it."""
    n_subchannels, band_now, band_mean = h.n_subchannels, 0.0, 1e-30
    for n in range(n_subchannels):
        band_now += h.amplitude[n] ** 2
        band_mean += h.mean_power[n]
    depth = 1 - ageing(h, 1 << N_LAGS)[0] ** 2
    usual_db = 2 + 20 * math.sqrt(depth * h.band_share)
    if h.n_measured == 1 or abs(10 * math.log10(band_now / band_mean)) > usual_db:
        h.n_fades = 0.0
    novelty = math.sqrt(1 - ageing(h, elapsed)[0]) if h.n_fades else 1.0
    h.n_fades = min(h.n_fades + novelty, _POWER_MEMORY)
    weight = max(novelty, _LEAST_NOVELTY) / h.n_fades
    typical = 0.0
    for n in range(n_subchannels):
        h.mean_power[n] += weight * (h.amplitude[n] ** 2 - h.mean_power[n])
        typical += h.mean_power[n] / n_subchannels
    # A subchannel's mean differs from the band's only as far as chance cannot explain
    # (the non-negative garrote), as under an interferer.
    centre, chance = math.log(typical), _PROFILE_SIGMAS**2 / h.n_fades
    band_rms, by_chance = math.exp(centre / 2), math.exp(math.sqrt(chance))
    for n in range(n_subchannels):
        h.rms[n], h.rms_db[n] = band_rms, DB_PER_NEPER * centre / 2
        if not typical / by_chance < h.mean_power[n] < typical * by_chance:
            excess = math.log(h.mean_power[n]) - centre
            nepers = (centre + (1 - chance / excess**2) * excess) / 2
            h.rms[n], h.rms_db[n] = math.exp(nepers), DB_PER_NEPER * nepers


@kernel
def _no_outlier(squared_change: float, usual: float, count: float) -> float:
    """One jump, as when a door shuts or an interferer starts, is not fading."""
    return min(squared_change, 6 * usual + 0.02 if count > 3 else _MOST_EARLY_CHANGE)


@kernel
def _update_structure_function(h: Record, now: int) -> None:
    n_subchannels = h.n_subchannels
    for lag in range(N_LAGS):
        elapsed, change = now - h.anchor_frame[lag], h.change[lag]
        if h.n_measured > 1:
            if elapsed < 1 << lag:
                continue
            if elapsed < 2 << lag or lag == N_LAGS - 1:
                squared = 0.0
                for n in range(n_subchannels):
                    squared += ((h.amplitude[n] - h.anchor[lag, n]) / h.rms[n]) ** 2
                change[2], change[3] = min(change[2] + 1, _CHANGE_MEMORY), h.n_measured
                sample = _no_outlier(squared / n_subchannels, change[0], change[2])
                change[0] += (sample - change[0]) / change[2]
                change[1] += (elapsed - change[1]) / change[2]
            elif h.n_measured - change[3] > _STALE_AFTER:
                change[2] = 0.0
        h.anchor_frame[lag] = now
        for n in range(n_subchannels):
            h.anchor[lag, n] = h.amplitude[n]


@kernel
def _update_correlation(h: Record) -> None:
    """From the change since the last measurement. Until many are in, the band is taken as flat."""
    n_subchannels, step, count = h.n_subchannels, h.step, h.n_measured - 1
    squared = 1e-12
    for n in range(n_subchannels):
        step[n] /= h.rms[n]
        squared += step[n] ** 2 / n_subchannels
    scale = _no_outlier(squared, h.covariance[0], float(count)) / squared
    doubt, share = 1 / (1 + count), 0.0
    for distance in range(n_subchannels):
        product = 0.0
        for n in range(n_subchannels - distance):
            product += step[n] * step[np.uint64(n + distance)]
        if count:
            mean = scale * product / (n_subchannels - distance)
            h.covariance[distance] += (mean - h.covariance[distance]) / min(count, 64)
        measured = min(max(h.covariance[distance] / (h.covariance[0] + 1e-12), 0.0), 1.0)
        h.correlation[distance] = doubt + (1 - doubt) * measured if distance else 1.0
        share += h.correlation[distance] * (n_subchannels - distance) * (1 + (distance > 0))
    h.band_share = share / n_subchannels**2


@kernel
def ageing(h: Record, age_frames: int) -> tuple[float, float]:
    """rho and sigma^2. Between lags ln(rho) is taken as linear in age squared, as it is for any
    Doppler spectrum while rho is high."""
    below_lag = below = worst = rho = 0.0  # until it has been seen twice, nothing is assumed
    for lag in range(N_LAGS):
        squared, frames, count = h.change[lag, 0], h.change[lag, 1], h.change[lag, 2]
        if count == 0:
            continue
        worst = max(worst, squared)
        at_lag = 1 - worst / (2 * _VARIANCE)
        if at_lag < _LEAST_RHO and (below_lag == 0 or age_frames >= frames):
            return 0.0, max(_VARIANCE, min(worst / 2, 1 - math.pi / 4))
        decay = math.log(max(at_lag, _LEAST_RHO / 4))
        reach = (age_frames**2 - below_lag**2) / (frames**2 - below_lag**2)
        if reach <= 1:
            rho = math.exp(below + reach * (decay - below))
            break
        rho = math.exp(decay * (min(age_frames, 1 << N_LAGS) / frames) ** 2)
        below_lag, below = frames, decay
    return rho, _VARIANCE * (1 - rho * rho)


@kernel
def predicted_amplitude(h: Record, n: int, rho: float) -> float:
    """In units of the subchannel's RMS."""
    return float(rho * h.amplitude[n] / h.rms[n] + (1 - rho) * _MEAN)


@kernel
def power_variance(amplitude_share: float) -> float:
    """In Nakagami fading, from the amplitude's variance as a share of the mean power."""
    return min(amplitude_share * (4 + 3 * amplitude_share), 1.0)
