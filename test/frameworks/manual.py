"""The examples in the manual."""
import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def code_blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.M | re.S)


def examples(heading):
    """The Python of one section of the page on frameworks."""
    page = (DOCS / "frameworks.md").read_text()
    return code_blocks(page.split(f"\n## {heading}\n")[1].split("\n## ")[0], "python")


def run(code, **names):
    """Returns the names, with those that the code defined."""
    names.setdefault("__name__", __name__)
    exec(code, names)
    return names


def steps_from_hnsw(table, index):
    """The statements that replace a table's HNSW index."""
    block = code_blocks((DOCS / "from-hnsw.md").read_text(), "sql")[0]
    block = block.split("-- what you have\n")[1].replace("images_hnsw", index)
    return block.replace("images", table).split(";")[:-1]
