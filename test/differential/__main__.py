"""python3 -m differential FIRST-LAST [CONNINFO]: runs the queries of those seeds."""
import re
import sys
from collections import Counter, defaultdict
from dataclasses import dataclass
from statistics import mean

import psycopg

from .case import Case
from .compare import Fault
from .deliveries import draw_delivery
from .forms import FORMS
from .session import Session
from .settings import FULL_EFFORT, draw_settings
from .sources import Dice

SHOWN_OF_EACH_KIND = 3
# Fewer seeds say nothing of coverage or of mean recall.
SEEDS_FOR_TOTALS = 500
LEAST_RECALL = 0.94
LEAST_RECALL_OF_A_FORM = 0.85
STRATEGIES = ("graph", "bitmap", "table", "search", "join")


@dataclass
class Outcome:
    case: Case
    statements: list[str]
    kind: str = ""
    details: str = ""


class Tester:
    def __init__(self, conninfo: str) -> None:
        self.tested, self.plain = Session(conninfo), Session(conninfo)
        self.version = self.plain.connection.info.server_version // 10000
        self.writable = self.plain.run("SELECT pg_is_in_recovery()") == [("f",)]
        self.faults: Counter[str] = Counter()
        self.tried: Counter[str] = Counter()
        self.indexed: Counter[str] = Counter()
        self.recalls: defaultdict[str, list[float]] = defaultdict(list)
        self.strategies: set[str] = set()
        self.refused = 0

    def attempt(self, seed: int, settings: list[str], schema: str = "indexed") -> Outcome:
        case = Case(seed, self.tested, self.plain, FULL_EFFORT in settings)
        role = case.dice.pick([], [], [], [], [], [], ["SET ROLE member"], ["SET ROLE guest"])
        try:
            if case.dice.chance(0.1):
                self.tested.reconnect()
            self.plain.begin_case("plain", role)
            self.tested.begin_case(schema, settings + role)
            draw_delivery(case, self.writable)(case)
        except Fault as fault:
            return Outcome(case, self.tested.history, *fault.args)
        except psycopg.Error as error:
            if not (self.tested.connection.broken or self.plain.connection.broken):
                return Outcome(case, self.tested.history, f"error {error.sqlstate}", str(error))
            self.plain.reconnect()
            self.tested.reconnect()
            return Outcome(case, self.tested.history, "crash", str(error))
        return Outcome(case, self.tested.history)

    def try_seed(self, seed: int) -> None:
        settings = draw_settings(Dice(f"settings {seed}"), self.version)
        outcome = self.attempt(seed, settings)
        form = outcome.case.form.__name__
        self.tried[form] += 1
        if outcome.kind.startswith("error") and \
                self.attempt(seed, settings, "plain").details == outcome.details:
            self.refused += 1
            print(f"seed {seed} fails without the index too: {outcome.details.splitlines()[0]}")
        elif outcome.kind:
            self.faults[outcome.kind] += 1
            print(f"FAULT: seed {seed}, {form}: {outcome.kind}: {outcome.details}")
            if self.faults[outcome.kind] <= SHOWN_OF_EACH_KIND:
                print(*self.reduce(seed, settings, outcome).statements, "", sep=";\n")
        elif re.search(r"_v_idx", outcome.case.plan):
            self.indexed[form] += 1
            for taken in re.findall(r"Strategy: ([a-z, ]+)$", outcome.case.plan, re.MULTILINE):
                self.strategies.update(taken.split(", "))
            if outcome.case.recalls and not any("search_list_size" in s for s in settings):
                self.recalls[form].append(mean(outcome.case.recalls))

    def reduce(self, seed: int, settings: list[str], outcome: Outcome) -> Outcome:
        """Leaves out each setting that the fault does not need."""
        for setting in settings:
            fewer = [other for other in settings if other != setting]
            again = self.attempt(seed, fewer)
            if again.kind == outcome.kind:
                settings, outcome = fewer, again
        return outcome

    def print_totals(self) -> None:
        print(f"{'form':22} queries  indexed  recall at default effort")
        for name, count in sorted(self.tried.items()):
            recall = f"{mean(self.recalls[name]):.3f}" if self.recalls[name] else ""
            print(f"{name:22} {count:7} {self.indexed[name]:8} {recall:>7}")

    def shortfalls(self) -> list[str]:
        """What is wrong with the run as a whole."""
        found = [f"no query of the form {form.__name__} used the index"
                 for form, (_, served) in FORMS.items()
                 if served and not self.indexed[form.__name__]]
        found += [f"no query took the strategy {name}"
                  for name in STRATEGIES if name not in self.strategies]
        found += [f"the form {name} has a recall of {mean(recalls):.3f}"
                  for name, recalls in self.recalls.items()
                  if len(recalls) >= 10 and mean(recalls) < LEAST_RECALL_OF_A_FORM]
        recall = mean(sum(self.recalls.values(), []) or [0])
        if recall < LEAST_RECALL:
            found.append(f"the mean recall is {recall:.3f}")
        if self.refused > self.tried.total() / 50:
            found.append(f"{self.refused} queries fail without the index too")
        return found


def main(seed_range: str, conninfo: str = "") -> int:
    first, _, last = seed_range.partition("-")
    seeds = range(int(first), int(last or first) + 1)
    tester = Tester(conninfo)
    for seed in seeds:
        tester.try_seed(seed)
    tester.print_totals()
    problems = [f"{kind}: {count} queries" for kind, count in tester.faults.items()]
    if len(seeds) >= SEEDS_FOR_TOTALS:
        problems += tester.shortfalls()
    for problem in problems:
        print("FAILED:", problem)
    return int(bool(problems) or not seeds)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
