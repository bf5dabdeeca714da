"""Made-up embeddings, and the judging of a library's searches among them."""
import json
import os
import re
from pathlib import Path

import numpy as np
from oodbench.generate import CrossModal

import manual

DIMENSIONS = 384
_model = CrossModal(DIMENSIONS, seed=1)
_vectors = np.concatenate(list(_model.images(5000, stream=1)))
_topics = np.resize(["news", "sport", "arts", "travel"], len(_vectors))

# Each is (number, topic, embedding).
ROWS = list(zip(range(len(_vectors)), _topics.tolist(), _vectors.tolist()))
QUERIES = np.concatenate(list(_model.texts(30, stream=2))).tolist()


def _plan_nodes(node):
    yield node
    for child in node.get("Plans", []):
        yield from _plan_nodes(child)


def _logged_searches(offset):
    """The plans of the cosine searches that the server has logged since an offset."""
    log = Path(os.environ["SERVER_LOG"]).read_bytes()[offset:].decode()
    entries = [json.loads(text) for text in re.findall(r" plan:\n(\t\{\n.*?\n\t\})\n", log, re.S)]
    return [entry["Plan"] for entry in entries if "<=>" in entry["Query Text"]]


def _ordered_by(plan, index):
    return any("Order By" in node and index in node.values() for node in _plan_nodes(plan))


def _recall(answers, allowed):
    hits = 0
    for query, answer in zip(QUERIES, answers, strict=True):
        assert len(set(answer)) == 10
        assert allowed[answer].all()
        similarity = np.where(allowed, _vectors @ query, -np.inf)  # all have unit length
        hits += len(set(answer) & set(np.argsort(-similarity)[:10].tolist()))
    return hits / (10 * len(QUERIES))


def check_searches(database, index, example, names, number_of):
    """Runs an example that sets `nearest` and `nearest_news`, for every query.

    number_of gives the number in ROWS of something that the library returned.
    """
    assert database.access_methods()[index] == "ooddiskann"
    database.execute("ANALYZE")
    offset = os.path.getsize(os.environ["SERVER_LOG"])
    nearest, nearest_news = [], []
    for query in QUERIES:
        found = manual.run(example, **names, query=query)
        nearest.append([number_of(item) for item in found["nearest"]])
        nearest_news.append([number_of(item) for item in found["nearest_news"]])

    plans = _logged_searches(offset)
    assert len(plans) == 2 * len(QUERIES)
    for plan in plans:
        assert _ordered_by(plan, index), [node["Node Type"] for node in _plan_nodes(plan)]

    recalls = _recall(nearest, np.full(len(ROWS), True)), _recall(nearest_news, _topics == "news")
    print("recall is %.3f, and %.3f with the filter" % recalls)
    assert min(recalls) >= 0.9
