"""The manual's LangChain store."""
from langchain_core.embeddings import Embeddings

import manual
from searches import ROWS, check_searches

SETUP, SEARCH = manual.examples("LangChain")


class NumberedEmbeddings(Embeddings):
    """For texts that are the numbers of rows."""

    def embed_documents(self, texts):
        return [self.embed_query(text) for text in texts]

    def embed_query(self, text):
        return ROWS[int(text)][2]


def test_store(database):
    names = manual.run(SETUP, url=database.url, embeddings=NumberedEmbeddings())
    names["store"].add_texts(
        [str(number) for number, _, _ in ROWS], [{"topic": topic} for _, topic, _ in ROWS])
    check_searches(database, "items_embedding_idx", SEARCH, names,
                   lambda document: int(document.page_content))
