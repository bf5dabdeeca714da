"""The manual's LlamaIndex store, and one that had an HNSW index."""
from llama_index.core.schema import TextNode
from llama_index.vector_stores.postgres import PGVectorStore

import manual
from searches import DIMENSIONS, ROWS, check_searches

SETUP, SEARCH = manual.examples("LlamaIndex")
INDEX = "data_items_embedding_idx"


def test_store(database):
    names = manual.run(SETUP, url=database.url)
    names["store"].add([
        TextNode(text=str(number), metadata={"topic": topic}, embedding=vector)
        for number, topic, vector in ROWS])
    check_searches(database, INDEX, SEARCH, names, lambda node: int(node.text))


def test_from_hnsw(database):
    def start():
        PGVectorStore(
            database.url, database.url, table_name="items", embed_dim=DIMENSIONS,
            hnsw_kwargs={"hnsw_m": 16, "hnsw_ef_construction": 64, "hnsw_ef_search": 40}).add([])

    start()
    assert database.access_methods() == {INDEX: "hnsw"}
    database.execute(*manual.steps_from_hnsw("data_items", INDEX))
    start()
    assert database.access_methods() == {INDEX: "ooddiskann"}
