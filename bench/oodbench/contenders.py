"""The indexes compared: how each is declared, and how its effort is set."""
import hashlib
import math
from dataclasses import dataclass, field

from .datasets import K

OURS = "ooddiskann"
PEERS = ("hnsw", "hnsw-m32", "ivfflat")
MAX_EF_SEARCH = 1000
OPERATORS = {"l2": "<->", "ip": "<#>", "cosine": "<=>"}

Settings = dict[str, str]


@dataclass(frozen=True)
class Contender:
    """An index definition. Those that differ only in label share an index."""

    label: str
    method: str
    options: Settings = field(default_factory=dict)

    def index_name(self, table: str) -> str:
        options = repr(sorted(self.options.items())).encode()
        digest = hashlib.sha256(options).hexdigest()[:8]
        return f"{table}_{self.method}_{digest}"

    def efforts(self, filtered: bool) -> range:
        """Returns the efforts worth trying."""
        if self.method == "ivfflat":
            return range(1, int(self.options["lists"]) + 1)
        if self.method == "hnsw":
            return range(K, MAX_EF_SEARCH * (1 if filtered else 8) + 1)
        return range(K, 8001)

    def tuning(self, effort: int, filtered: bool) -> tuple[Settings, int]:
        """Returns the settings for an effort, and how many rows to fetch.

        Past ef_search's cap, HNSW spends the effort in equal rounds of its
        iterative scan, and the query keeps the nearest of the rows fetched.
        """
        if self.method == OURS:
            return {"ooddiskann.search_list_size": str(effort)}, K
        if self.method == "ivfflat":
            return {"ivfflat.probes": str(effort)}, K
        rounds = math.ceil(effort / MAX_EF_SEARCH)
        ef_search = math.ceil(effort / rounds)
        settings = {"hnsw.ef_search": str(ef_search)}
        if filtered or rounds > 1:
            settings |= {"hnsw.iterative_scan": "relaxed_order",
                         "hnsw.max_scan_tuples": str(2**31 - 1),
                         "hnsw.scan_mem_multiplier": "1000"}
        return settings, ef_search * (rounds - 1) + K


def peer(label: str, rows: int) -> Contender:
    if label == "ivfflat":
        return Contender(label, "ivfflat", {"lists": str(math.isqrt(rows))})
    if label == "hnsw-m32":
        return Contender(label, "hnsw", {"m": "32", "ef_construction": "128"})
    return Contender(label, "hnsw")
