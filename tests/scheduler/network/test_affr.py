from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest

from plutocell.scheduler.network import affr
from plutocell.scheduler.network.affr.network import Sample
from plutocell.scheduler.network.affr.partitions import CONFIGURATIONS, band, widths
from plutocell.tools.studies._drops import PATTERNS, SITES_M

RHO = -1.5 / np.log(5e-6)
REUSE = affr.Reuse()


def reports(utility, failed=None):
    utility = np.array(utility, float)
    return affr.Reports(("X", "Y"), utility, np.zeros(utility.shape) if failed is None else failed)


def small_network(seed, **keys):
    rng = np.random.default_rng(seed)
    serving = np.arange(12) % 3
    gain = 10 ** rng.uniform(-13, -12, (12, 3))
    gain[np.arange(12), serving] = 10 ** rng.uniform(-11.5, -9, 12)
    fading = rng.exponential(size=(12, 3, 12))
    return affr.Network(
        mean_gain=gain, serving=serving, pattern=(1, 2, 3), fading=fading, n_blocks=12, **keys
    )


def test_the_nine_configurations_have_the_published_widths_and_groups():
    table = np.array([widths(name, 96) for name in CONFIGURATIONS])
    assert table[:, 0].tolist() == [96, 0, 24, 48, 60, 72, 36, 0, 32]
    assert table[:, 1].tolist() == [0, 32, 24, 16, 12, 8, 20, 48, 32]
    assert [affr.group(n) for n in (1, 2, 3)] == [("C1",), ("C8",), ("C2", "C9")]
    assert affr.group(4) == ("C3", "C4", "C5", "C6", "C7")


def test_a_band_of_any_width_is_used_whole_and_has_room_for_both_classes():
    for name, n_blocks, pattern in product(CONFIGURATIONS, range(1, 100), (1, 3)):
        view = band(name, pattern, n_blocks, REUSE)
        assert len(view.partition) == n_blocks
        assert view.for_edge.any()
        assert view.for_centre.any() or n_blocks == 1


@pytest.mark.parametrize("name", ["C2", *affr.group(4)])
def test_with_reuse_3_touching_cells_boost_different_partitions(name):
    bands = [band(name, pattern, 96, REUSE) for pattern in PATTERNS]
    touching = [
        (a, b) for a, b in combinations(range(7), 2)
        if np.hypot(*np.subtract(SITES_M[a], SITES_M[b])) < 900
    ]  # fmt: skip
    assert len(touching) == 12
    assert not any((bands[a].for_edge & bands[b].for_edge).any() for a, b in touching)
    for view in bands:
        assert sum(view.metric[view.partition == p][0] for p in (1, 2, 3)) == 3


def test_with_reuse_2_pattern_3_is_pattern_1_and_the_metrics_sum_to_2():
    first, third = (band("C9", pattern, 96, REUSE) for pattern in (1, 3))
    assert np.array_equal(first, third)
    assert first.metric[[0, 32, 64]].tolist() == [1, 1.5, 0.5]


def test_nominal_powers_are_the_worked_ones():
    power_w = 10 * band("C4", 1, 96, REUSE).share
    assert power_w[[0, 48, 64]] == pytest.approx([0.115741, 0.231481, 0.023148], abs=1e-6)
    assert power_w.sum() == pytest.approx(10)


def test_a_small_cell_avoids_its_hosts_boosted_partition_or_none():
    inside, outside = (band("C3", pattern, 8, REUSE, small=True) for pattern in (3, 0))
    assert inside.factor.tolist() == inside.for_edge.tolist() == [1] * 6 + [0] * 2
    assert outside.factor.tolist() == outside.metric.tolist() == [1] * 8


def test_a_user_prefers_the_partition_of_highest_nse():
    reuse = affr.Reuse(deboosted_metrics=(0.5, 0.25))
    network = affr.Network(mean_gain=[[1]], serving=0, pattern=1, n_blocks=4, reuse=reuse)
    sample, efficiency = Sample(network), np.array([2, 4, 1.2, 0.5])
    bands = sample.bands("C3")
    assert efficiency / bands[0].metric == pytest.approx([2, 16 / 9, 2.4, 2])
    gain = (2**efficiency - 1) / (RHO * 10 * bands[0].share)
    assert sample.preferred_partitions(bands, gain[None]).tolist() == [2]


@pytest.mark.parametrize("per_partition", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_cells_report_is_the_sum_of_each_blocks_best_item(seed, per_partition):
    network = small_network(seed, reuse=affr.Reuse(per_partition=per_partition))
    noise_w, mean = network.noise_w_hz * network.block_hz, network.mean_gain
    partition = [0] * 6 + [1, 1, 2, 2, 3, 3]
    factor = np.array([[{0: 0.5, b + 1: 1}.get(p, 0.1) for p in partition] for b in range(3)])
    nominal_w = 10 * factor / factor.sum(axis=1, keepdims=True)
    best, central = np.zeros((3, 12)), []
    for user, cell in enumerate(network.serving):
        others = [b for b in range(3) if b != cell]
        sinr = mean[user, cell] / (mean[user, others].sum() + noise_w * 12 / 10)
        central.append(10 * np.log10(sinr) >= 18.5)
        for n, p in enumerate(partition):
            gain = mean[user] * network.fading[user, :, n]
            power_w = (gain[others] @ nominal_w[others, n] + noise_w) / (RHO * gain[cell])
            metric = {0: 1, cell + 1: 2}.get(p, 0.5) * (partition.count(p) if per_partition else 1)
            if central[-1] != (p == cell + 1) and power_w <= factor[cell, n]:
                best[cell, n] = max(best[cell, n], (1 - 1e-6) ** 1000 / metric / power_w)
    assert 0 < sum(central) < 12
    for scheme in ("utility", "greedy"):
        found = affr.distributed_phase(network, ["C4"], scheme)
        assert found.utility[0] == pytest.approx(best.sum(axis=1))
        assert found.is_centre.tolist() == central


def test_a_cell_that_cannot_keep_its_minima_says_so():
    found = affr.distributed_phase(small_network(0, min_rate_bps=[1e9] + [0] * 11), ["C4"])
    assert found.failed.tolist() == [[True, False, False]]
    assert "users [0]" in found.solutions[0][0].reason


def test_the_central_phase_sums_utility_and_does_not_count_votes():
    choice = affr.central_phase([reports([[10, 2], [8, 7]]), reports([[9, 4], [8, 3]])])
    assert (choice.configuration, choice.utility.tolist()) == ("Y", [12.5, 13])


def test_a_tie_keeps_the_current_configuration_and_failures_outrank_utility():
    tie = [reports([[1], [1]])]
    assert [affr.central_phase(tie, now).configuration for now in ("Y", None)] == ["Y", "X"]
    assert affr.central_phase([reports([[9], [1]], [[True], [False]])]).configuration == "Y"


@pytest.mark.parametrize(
    ("name", "value"),
    [("serving", 3), ("pattern", 0), ("pattern", 1.5), ("fading", [1, 2]), ("mean_gain", [1.0])],
)
def test_a_bad_network_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        affr.distributed_phase(replace(small_network(0), **{name: value}), ["C4"])
