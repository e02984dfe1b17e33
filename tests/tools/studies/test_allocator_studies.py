import numpy as np
import pytest

from plutocell.hw.emulator.spec import ChannelSpec
from plutocell.scheduler.network.mesh import spanning_tree
from plutocell.tools.studies import coalition, mesh, relays
from plutocell.tools.studies.mesh.networks import client_places


def verdicts(claims, words):
    return [claim.verdict for claim in claims if words in claim.statement]


@pytest.mark.long
def test_the_mesh_study_tells_the_claims_that_hold_from_those_that_do_not(tmp_path):
    claims = mesh.run(tmp_path, quick=True)
    assert verdicts(claims, "both link rates fall") == ["reproduced", "partly"]
    assert verdicts(claims, "grows 0.027") == ["not reproduced"] * 2
    assert verdicts(claims, "Fig. 7") == ["reproduced"] * 2
    assert verdicts(claims, "Fig. 4") == ["not testable"]
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.csv"))) == 3


def test_every_client_that_joins_a_mesh_is_connected():
    places = client_places(0)
    assert [len(spanning_tree(places[:n])[0]) for n in range(1, 19)] == list(range(1, 19))
    assert (np.linalg.norm(places, axis=1) <= 150).tolist() == [True] * 6 + [False] * 12


@pytest.mark.long
def test_the_coalition_study_finds_the_game_cheap_but_wasteful_of_power(tmp_path):
    claims = coalition.run(tmp_path, quick=True)
    assert verdicts(claims, "linear in K") == ["reproduced"]
    assert verdicts(claims, "minimum power") == ["not reproduced"]
    assert (tmp_path / "games.csv").exists()


@pytest.mark.long
def test_the_relay_study_does_not_call_a_fitted_grid_reproduced(tmp_path):
    claims = relays.run(tmp_path, quick=True)
    assert verdicts(claims, "needs") == ["consistent"] * 4
    assert verdicts(claims, "published radio") == ["not testable"]


def test_the_coalition_channel_has_the_vehicular_b_profile():
    delays_us, powers = map(np.array, ChannelSpec("veh-b").paths())
    expected = [0.322636, 0.573736, 0.030110, 0.057374, 0.001733, 0.014412]
    assert powers == pytest.approx(expected, abs=1e-6)
    assert np.sqrt(np.cov(delays_us, aweights=powers, ddof=0)) == pytest.approx(4.0014, abs=1e-4)
    gains = coalition.vehicular_gains(np.random.default_rng(0), coalition.Setting(2000))
    correlation = abs(powers @ np.exp(2j * np.pi * delays_us * 100 * 10 / 1024)) ** 2
    assert gains.mean() == pytest.approx(1, abs=0.05)
    assert np.corrcoef(gains[:, 0], gains[:, 100])[0, 1] == pytest.approx(correlation, abs=0.08)
