"""The forecast, the choice of MCS, and the outer loop."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import j0

from plutocell.mac.planning import link_adaptation
from plutocell.mac.planning.link_adaptation import LinkAdaptation, count_bursts, measure
from plutocell.mac.planning.mcs_choice import (
    BYTES_PER_SLOT,
    FOOTPRINT,
    FORECAST,
    REPETITION,
    choose_mcs,
    mcs_rule,
)
from plutocell.phy import effective_sinr as esm
from plutocell.phy.error_model import threshold_db
from plutocell.phy.estimation.comb import ripple_loss_db
from support.mac import CELL, forecast_of

N = 24


def rayleigh_db(doppler_per_frame, n_taps, frames=900, mean_db=20.0):
    """Clarke's fading, as a Gaussian process with the J0 covariance; shape (frames, N)."""
    rng, lags = np.random.default_rng(3), np.arange(frames)
    covariance = j0(2 * np.pi * doppler_per_frame * abs(lags - lags[:, None]))
    white = rng.normal(size=(frames, n_taps, 2)) @ [1, 1j] / (2 * n_taps) ** 0.5
    taps = np.linalg.cholesky(covariance + 1e-6 * np.eye(frames)) @ white
    return mean_db + 20 * np.log10(abs(np.fft.fft(taps, N)))


def fed(sinr_db, every=1, **settings):
    adaptation = LinkAdaptation(1, replace(CELL, **settings))
    for frame in range(0, len(sinr_db), every):
        measure(adaptation.links, 0, sinr_db[frame].copy(), np.zeros(N), frame)
    return adaptation


def predict(adaptation, frame):
    """The only station's forecast, with its arrays cut to the band."""
    table = np.zeros(1, FORECAST)
    link_adaptation.predict(adaptation.links, adaptation.rule, np.array([0]), frame, table)
    fields = {name: table[name][0] for name in table.dtype.names}
    return SimpleNamespace(table=table, **{k: v[:N] if v.ndim else v for k, v in fields.items()})


def offset_db(adaptation):
    return adaptation.links["olla"]["offset_db"][0]


def mcs_for(forecasts, rule, slots):
    footprint = np.zeros(1, FOOTPRINT)
    footprint["slots"][0, :N] = slots
    return choose_mcs(forecasts[0], rule[0], footprint[0])


def test_a_static_channel_needs_no_margin_for_age():
    sinr_db = np.tile(np.linspace(10, 25, N), (100, 1))
    prediction = predict(fed(sinr_db), 130)
    assert prediction.age_frames == 31
    np.testing.assert_allclose(prediction.sinr_db, sinr_db[0], atol=1e-6)
    assert abs(prediction.usable_db + prediction.offset_db - sinr_db[0]).max() < 0.05
    assert not prediction.wants_diversity


@pytest.mark.parametrize("n_taps", [1, 8])
@pytest.mark.parametrize("doppler_per_frame", [0.03, 0.08, 0.7])
def test_the_error_rate_holds_with_a_small_offset_at_any_speed(doppler_per_frame, n_taps):
    sinr_db, curves = rayleigh_db(doppler_per_frame, n_taps), esm.link_curves("cc")
    adaptation, errors = LinkAdaptation(1, replace(CELL, bler_target=0.1)), []
    rng, offsets_db = np.random.default_rng(1), []
    for frame in range(len(sinr_db) - 2):
        measure(adaptation.links, 0, sinr_db[frame].copy(), np.zeros(N), frame)
        forecast = predict(adaptation, frame + 2)
        slots = np.zeros(N, np.int64)
        slots[frame % 4 :: 4] = 5
        mcs = mcs_for(forecast.table, adaptation.rule, slots)
        if mcs >= 0 and frame > 50:
            met = sinr_db[frame + 2, slots > 0]
            mean = np.mean([esm.information_at(curves.information, mcs, x, 0.0) for x in met])
            effective_db = esm.effective_sinr_db(curves.information, mcs, mean)
            errors.append(esm.burst_error_rate(curves, mcs, effective_db, 30 // REPETITION[mcs]))
            count_bursts(adaptation.links, 0, 1, int(rng.random() < errors[-1]))
            offsets_db.append(offset_db(adaptation))
    assert 0.05 < np.mean(errors) < 0.13
    assert abs(np.mean(offsets_db)) < 2.5


@pytest.mark.parametrize(
    ("doppler_per_frame", "every", "age", "wants"),
    [
        (0.03, 1, 2, False),
        (0.03, 5, 2, False),
        (0.03, 1, 12, True),
        (0.7, 1, 2, True),
        (0.7, 5, 1, True),
    ],
)
def test_diversity_is_wanted_once_csi_has_gone_stale(doppler_per_frame, every, age, wants):
    adaptation = fed(rayleigh_db(doppler_per_frame, 8)[:601], every)
    prediction = predict(adaptation, 600 + age)
    assert prediction.wants_diversity == wants
    assert (prediction.usable_db.std() < 0.5) == wants


@pytest.mark.parametrize("forced", [True, False])
@pytest.mark.parametrize("doppler_per_frame", [0.01, 0.7])
def test_diversity_can_be_forced_either_way(doppler_per_frame, forced):
    adaptation = fed(rayleigh_db(doppler_per_frame, 8, 100), diversity=forced)
    assert predict(adaptation, 102).wants_diversity == forced


def test_an_interferer_still_shows_when_the_fading_is_too_fast_to_follow():
    sinr_db = rayleigh_db(0.7, 8, 200)
    sinr_db[:, :6] -= 15
    usable_db = predict(fed(sinr_db), 202).usable_db
    assert usable_db[6:].mean() - usable_db[:6].mean() == pytest.approx(15, abs=1.5)


def test_the_forecast_follows_a_step_in_the_mean_of_a_fast_channel():
    sinr_db = rayleigh_db(0.7, 8, 200)
    sinr_db[190:] -= 15
    assert predict(fed(sinr_db), 202).sinr_db.mean() == pytest.approx(5, abs=1.5)


@pytest.mark.parametrize("step_db", [-18, 18])
@pytest.mark.parametrize("subchannels", [N, 6])
def test_a_step_in_a_still_channel_is_not_taken_for_fading(subchannels, step_db):
    sinr_db = np.full((64, N), 20.0)
    sinr_db[60:, :subchannels] += step_db
    prediction = predict(fed(sinr_db), 65)
    assert abs(prediction.usable_db - sinr_db[-1]).max() < 3  # fading would cost over 10 dB


def test_subchannels_that_fade_apart_allow_a_faster_mcs_than_those_that_fade_together():
    def rate(correlation):
        forecast = forecast_of(np.full((1, N), 18.0), 1.0, correlation)
        mcs = mcs_for(forecast, mcs_rule("cc", 0.02), 1)
        return BYTES_PER_SLOT[mcs] / REPETITION[mcs]

    assert rate(0.0) >= 12 and rate(1.0) <= 3


def test_a_subchannel_with_a_null_in_it_is_rated_lower():
    power = np.ones((N, 18))
    power[1, :6] = 0.25
    ripple_db = ripple_loss_db(np.sqrt(power).astype(np.complex64).ravel())
    assert ripple_db[:2] == pytest.approx([0, 10 * np.log10(0.75 * 2)], abs=0.15)
    adaptation = fed([])
    for frame in range(3):
        measure(adaptation.links, 0, np.full(N, 20.0), ripple_db, frame)
    usable_db = predict(adaptation, 4).usable_db
    assert 0.8 < usable_db[0] - usable_db[1] < ripple_db[1]


@pytest.mark.parametrize(("sinr_db", "is_shown"), [(-1.0, True), (-8.0, False)])
def test_a_policy_sees_a_weak_station_as_usable_only_if_repetition_reaches_it(sinr_db, is_shown):
    prediction = predict(fed(np.full((5, N), sinr_db)), 6)
    assert (prediction.usable_db >= threshold_db("cc")[0]).all() == is_shown
    assert prediction.needs_repetition == is_shown


@pytest.mark.parametrize("target", [0.02, 0.1])
def test_the_outer_loop_settles_at_its_target(target):
    rng, adaptation, errors = np.random.default_rng(5), fed([], bler_target=target), []
    for _ in range(6000):
        errors.append(int(rng.normal(3, 1) > offset_db(adaptation)))
        count_bursts(adaptation.links, 0, 1, errors[-1])
    assert np.mean(errors[500:]) == pytest.approx(target, rel=0.1)


def test_a_station_shut_out_by_its_margin_is_let_back_in():
    adaptation = fed(np.full((5, N), 2.0))
    count_bursts(adaptation.links, 0, 12, 12)
    shown = [predict(adaptation, 6).usable_db.max() > 3 for _ in range(900)]
    assert not shown[0] and shown[-1]


def test_a_margin_that_leaves_no_room_for_data_leaks_away():
    adaptation = fed(np.full((5, N), 25.0))
    count_bursts(adaptation.links, 0, 20, 20)
    offsets_db = [predict(adaptation, 6).offset_db for _ in range(150)]
    assert offsets_db[25] > 15 and offsets_db[-1] < 3.1


def test_a_margin_from_past_trouble_is_soon_given_back():
    adaptation = fed([])
    count_bursts(adaptation.links, 0, 20, 20)
    for _ in range(450):
        count_bursts(adaptation.links, 0, 1, 0)
    assert offset_db(adaptation) < 3.1


def test_a_neighbour_that_starts_just_after_the_station_is_soon_forgotten():
    sinr_db = np.repeat([[36.0], [13], [9], [6], *[[4]] * 70], N, axis=1)
    forecast = predict(fed(sinr_db), len(sinr_db) + 1)
    assert forecast.error.max() < 0.2 and not forecast.wants_diversity  # in fast fading it is 1
