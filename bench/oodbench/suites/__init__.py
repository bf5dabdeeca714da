"""The suites by name. Each takes a workbench and adds to a report."""
from . import (build, capture, cold, drift, filters, grown, inserts, learn, memory, paper,
               ranking, scale, search, sizing, storage, target, vacuum)

SUITES = {module.__name__.rpartition(".")[2]: module
          for module in (search, cold, memory, filters, ranking, paper, storage, sizing, build,
                         scale, inserts, grown, vacuum, drift, learn, target, capture)}
# The others mean nothing without our index.
RUN_ON_PEERS_ALONE = ("search", "cold", "filters", "build", "inserts")
