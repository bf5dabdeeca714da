"""Random settings for the session that uses the index."""
from .sources import Dice

# More than any table has rows, so that a search misses nothing.
FULL_EFFORT = "SET ooddiskann.search_list_size = 20000"

SWITCHES = ("seqscan", "bitmapscan", "indexscan", "indexonlyscan", "sort", "incremental_sort",
            "hashagg", "material", "memoize", "nestloop", "partition_pruning", "gathermerge")


def planner(dice: Dice) -> list[str]:
    settings = [f"enable_{name} = off" for name in SWITCHES if dice.chance(0.08)]
    # With neither, a join of three tables could take minutes.
    settings += dice.pick([], [], [], ["enable_hashjoin = off"], ["enable_mergejoin = off"])
    return settings + [setting for setting in (
        "work_mem = '64kB'", "random_page_cost = 1", "cpu_operator_cost = 0.05",
        "join_collapse_limit = 1", "from_collapse_limit = 1", "geqo_threshold = 2",
        f"cursor_tuple_fraction = {dice.pick(0, 1)}", "enable_partitionwise_aggregate = on",
        "ooddiskann.cache_size = 0", "ooddiskann.io_method = libaio",
    ) if dice.chance(0.1)]


def parallel(dice: Dice, version: int) -> list[str]:
    force = "debug_parallel_query" if version >= 16 else "force_parallel_mode"
    return ["parallel_setup_cost = 0", "parallel_tuple_cost = 0",
            "min_parallel_table_scan_size = 0", "min_parallel_index_scan_size = 0",
            *dice.pick([], [], [f"{force} = on"], ["parallel_leader_participation = off"])]


def auto_explain(dice: Dice) -> list[str]:
    """The plan is described, but at a level that is not logged."""
    settings = ["log_min_duration = 0", "log_level = debug5"] + [
        f"log_{name} = on" for name in ("analyze", "verbose", "buffers") if dice.chance(0.3)]
    return [f"auto_explain.{setting}" for setting in settings]


def draw_settings(dice: Dice, version: int) -> list[str]:
    settings = planner(dice) if dice.chance(0.6) else []
    if dice.chance(0.4):
        settings.append("enable_partitionwise_join = on")
    workers, logging = parallel(dice, version), auto_explain(dice)
    settings += dice.pick([], [], [], [], workers, logging, workers + logging)
    if dice.chance(0.15):
        settings.append("default_transaction_isolation = 'repeatable read'")
    least_effort = f"SET ooddiskann.search_list_size = {dice.pick(1, 1, 10)}"
    return ([f"SET {setting}" for setting in settings]
            + dice.pick([], [], [], [least_effort], [least_effort], [FULL_EFFORT]))
