"""The suites by name. Each takes a workbench and adds to a report."""
from . import (build, capture, cold, drift, filters, grown, inserts, learn, paper, ranking,
               scale, search, storage, target, vacuum)

SUITES = {module.__name__.rpartition(".")[2]: module
          for module in (search, cold, filters, ranking, paper, storage, build, scale, inserts,
                         grown, vacuum, drift, learn, target, capture)}
# The others mean nothing without our index.
RUN_ON_PEERS_ALONE = ("search", "cold", "filters", "build", "inserts")
