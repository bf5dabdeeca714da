"""A plan that reads the table any other way than intended stops the measurement."""
from unittest.mock import Mock

import pytest

from oodbench.errors import BenchError
from oodbench.searcher import check_plan

LOOKUP = {"Relation Name": "queries_ood", "Index Name": "queries_ood_pkey"}
SEQUENTIAL = {"Plans": [{"Relation Name": "items"}]}
INDEXED = {"Relation Name": "items", "Index Name": "wanted"}


def explaining(scan):
    connection = Mock()
    connection.execute().fetchone.return_value = ([{"Plan": {"Plans": [LOOKUP, scan]}}],)
    return connection


@pytest.mark.parametrize("scan, right, wrong", [
    (INDEXED, "wanted", "other"), (INDEXED, "wanted", None), (SEQUENTIAL, None, "wanted")])
def test_plan(scan, right, wrong):
    check_plan(explaining(scan), "", right)
    with pytest.raises(BenchError, match=f"not by {wrong}"):
        check_plan(explaining(scan), "", wrong)
