"""The search for an effort ends near the least, quickly, on awkward curves too."""
import pytest

from oodbench.contenders import peer
from oodbench.effort import find_effort

EFFORTS = range(10, 8001)


@pytest.mark.parametrize("power", [0.7, 1, 2])
@pytest.mark.parametrize("target", [0.9, 0.95, 0.99])
def test_smooth_curve(power, target):
    def curve(effort):
        return 1 - (6 / effort)**power

    tried = {}
    effort = find_effort(curve, target, EFFORTS, tried)
    least = next(e for e in EFFORTS if curve(e) >= target)
    assert least <= effort <= 1.08 * least
    assert len(tried) <= 8


def test_step():
    assert 777 <= find_effort(lambda effort: float(effort >= 777), 0.95, EFFORTS, {}) <= 801


def test_ends_of_the_range():
    assert find_effort(lambda effort: 1.0, 0.95, EFFORTS, {}) == 10
    assert find_effort(lambda effort: 0.9, 0.95, EFFORTS, {}) is None
    assert find_effort(lambda effort: effort / 7, 0.95, range(1, 8), {}) == 7


def test_plateau_just_below_the_target_is_left_quickly():
    tried = {}
    assert find_effort(lambda effort: 0.949, 0.95, EFFORTS, tried) is None
    assert len(tried) <= 12


def test_earlier_trials_are_not_repeated():
    assert find_effort(pytest.fail, 0.95, EFFORTS, {100: 0.9, 200: 0.951}) == 200


def test_hnsw_iterates_past_the_cap_on_ef_search():
    hnsw = peer("hnsw", 1000)
    assert hnsw.tuning(1000, filtered=False) == ({"hnsw.ef_search": "1000"}, 10)
    settings, fetch = hnsw.tuning(2400, filtered=False)
    assert (settings["hnsw.ef_search"], settings["hnsw.iterative_scan"], fetch) == (
        "800", "relaxed_order", 1610)
