"""A bar is met only by a figure within its limits."""
import pytest

from oodbench.report import Bar, ratio


@pytest.mark.parametrize("bar, verdict", [
    (Bar("", 8, at_least=8), "met"),
    (Bar("", 7.99, at_least=8), "MISSED"),
    (Bar("", 0.71, at_most=0.7), "MISSED"),
    (Bar("", 0.0, -0.015, 0.03), "met"),
    (Bar("", 0.04, -0.015, 0.03), "MISSED"),
    (Bar("", ratio(None, 3), at_most=1), "no figure"),
    (Bar("", 5), ""),
])
def test_verdict(bar, verdict):
    assert bar.verdict() == verdict
