"""A memory cap is refused where it would not hold, and leaves no cgroup behind."""
from unittest.mock import MagicMock, Mock

import pytest

from oodbench.cgroup import capped
from oodbench.errors import BenchError


@pytest.mark.parametrize("name, remedy", [("missing", "may write to"), (".", "memory controller")])
def test_unfit_parent(tmp_path, name, remedy):
    with pytest.raises(BenchError, match=remedy), capped(Mock(), tmp_path / name, 1):
        pass
    assert not list(tmp_path.iterdir())


def test_waits_for_the_last_process():
    listings = ["42\n", "42\n", ""]
    left_at_removal = []
    parent = MagicMock()
    group = parent / "child"
    (group / "cgroup.procs").read_text.side_effect = lambda: listings.pop(0)
    group.rmdir.side_effect = lambda: left_at_removal.append(len(listings))
    with capped(Mock(), parent, 1):
        pass
    assert left_at_removal == [0]
