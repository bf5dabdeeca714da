"""What an answer must have in common with the one that is found without the index."""
from collections import Counter
from dataclasses import dataclass

from .forms import Search

# Values as the server prints them, with "" for NULL.
Row = tuple[str, ...]
Key = tuple[float | str, ...]


class Fault(Exception):
    """Its arguments are the kind of fault and the details."""


@dataclass(frozen=True)
class Slice:
    limit: int | None = None
    offset: int = 0
    ties: bool = False


class Truth:
    """All rows of a search, in order, as the tables without the index give them."""

    def __init__(self, search: Search, rows: list[Row], candidates: list[Row]) -> None:
        self.search = search
        self.keys = [self.key(row) for row in rows]
        self.candidates = Counter(map(self.unnumbered, candidates))
        ordered = self.keys if candidates is rows else map(self.key, candidates)
        self.places = {key: place for place, key in enumerate(ordered)}

    def key(self, row: Row) -> Key:
        return tuple(row[i] if row[i] in ("", "NaN") else float(row[i]) for i in self.search.keys)

    def unnumbered(self, row: Row) -> Row:
        return row[:-1] if self.search.numbering else row

    def wanted(self, part: Slice) -> list[Key]:
        if part.limit is None:
            return self.keys[part.offset:]
        end = part.offset + part.limit
        while part.ties and part.limit and end < len(self.keys) and \
                self.keys[end] == self.keys[end - 1]:
            end += 1
        return self.keys[part.offset:end]

    def check(self, found: list[Row], part: Slice, exact: bool) -> float | None:
        """Raises a Fault, or returns the recall if any row was wanted."""
        wanted, keys = self.wanted(part), [self.key(row) for row in found]
        self.check_rows(found)
        self.check_count(len(found), len(wanted), part)
        places = [self.places[key] for key in keys]
        for i in range(1, len(found)):
            if places[i] < places[i - 1]:
                raise Fault("out of order", f"row {i + 1}, {found[i]}, follows {found[i - 1]}")
        if self.search.numbering:
            self.check_numbers(found, part)
        if (exact or self.search.exact or part.ties) and keys != wanted:
            missed = list(Counter(wanted) - Counter(keys))
            raise Fault("not exact", f"{len(found)} rows for {len(wanted)}, without {missed[:3]}")
        if not wanted:
            return None
        last = self.places[wanted[-1]]
        return min(1, sum(place <= last for place in places) / len(wanted))

    def check_rows(self, found: list[Row]) -> None:
        for row, count in Counter(map(self.unnumbered, found)).items():
            if row not in self.candidates:
                alike = [other for other in self.candidates if other[1:2] == row[1:2]]
                raise Fault("wrong row", f"{row} is not a true row, unlike {alike[:3]}")
            if count > self.candidates[row]:
                raise Fault("repeated row", f"{row} comes {count} times")
        if self.search.per_group and found:
            group, count = Counter(row[-1] for row in found).most_common(1)[0]
            if count > self.search.per_group:
                raise Fault("repeated group", f"group {group} has {count} rows")

    def check_count(self, found: int, wanted: int, part: Slice) -> None:
        if self.search.bound and self.search.numbering != "row_number":
            # Other rows have other ties, so only the least count is known.
            least = min(wanted, max(0, self.search.bound - part.offset))
            right = found >= least and (part.limit is None or found <= part.limit)
        else:
            right = found <= wanted if self.search.threshold else found == wanted
        if not right:
            raise Fault("wrong count", f"{found} rows for {wanted}")

    def check_numbers(self, found: list[Row], part: Slice) -> None:
        function = self.search.numbering
        if part.offset and function != "row_number":
            return
        number = 0
        for i, row in enumerate(found):
            if function == "row_number" or i == 0 or self.key(row) != self.key(found[i - 1]):
                number = number + 1 if function == "dense_rank" else part.offset + i + 1
            if int(row[-1]) != number or number > (self.search.bound or number):
                raise Fault("wrong number", f"row {i + 1} is {row}")

    def repeats(self, pages: list[Row]) -> list[Row]:
        """Tied rows may change pages without the index too."""
        ties = Counter(self.keys)
        return [row for row, count in Counter(map(self.unnumbered, pages)).items()
                if count > self.candidates[row] and ties[self.key(row)] == 1]
