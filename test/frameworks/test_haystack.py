"""The manual's Haystack store, and one that had an HNSW index."""
import pytest
from haystack import Document
from haystack.telemetry._telemetry import telemetry
from haystack_integrations.document_stores.pgvector import PgvectorDocumentStore

import manual
from searches import DIMENSIONS, ROWS, check_searches

SETUP, SEARCH = manual.examples("Haystack")

assert telemetry is None, "run this through scripts/test, which turns telemetry off"


@pytest.fixture(autouse=True)
def connection_string(database, monkeypatch):
    monkeypatch.setenv("PG_CONN_STR", database.conninfo)


def test_store(database):
    names = manual.run(SETUP)
    names["store"].write_documents([
        Document(id=str(number), meta={"topic": topic}, embedding=vector)
        for number, topic, vector in ROWS])
    check_searches(
        database, "items_embedding_idx", SEARCH, names, lambda document: int(document.id))


def test_from_hnsw(database):
    def start():
        PgvectorDocumentStore(table_name="items", embedding_dimension=DIMENSIONS,
                              search_strategy="hnsw", hnsw_ef_search=40).count_documents()

    start()
    assert database.access_methods() == {"haystack_hnsw_index": "hnsw"}
    database.execute(*manual.steps_from_hnsw("items", "haystack_hnsw_index"))
    start()
    assert database.access_methods() == {"haystack_hnsw_index": "ooddiskann"}
