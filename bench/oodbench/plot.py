"""Draws recall against throughput, and against rows."""
import math
from pathlib import Path

from .contenders import OURS, PEERS
from .report import Row

_KINDS = {"ood": "out-of-distribution queries", "id": "in-distribution queries",
          "test": "test queries"}
# Okabe and Ito's colours, which stay apart under colour blindness.
_STYLES = dict(zip((OURS, *PEERS), (("#D55E00", "o"), ("#0072B2", "s"), ("#56B4E9", "D"),
                                    ("#009E73", "^"))))


def plot_search(rows: list[Row], name: str, kind: str, path: Path) -> None:
    """Plots the search suite's timed rows for one kind of query."""
    from matplotlib.figure import Figure  # type: ignore  # slow to load, and has no stubs
    from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter  # type: ignore

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.add_subplot()
    for label, (colour, marker) in _STYLES.items():
        points = sorted({(row["recall"], row["per_second"]) for row in rows
                         if (row["index"], row["queries"]) == (label, kind)})
        if points:
            axes.plot(*zip(*points), color=colour, marker=marker, label=label)
    axes.set(title=f"{name}: {_KINDS[kind]}", xlabel="recall@10", yscale="log",
             ylabel="queries a second, one client")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=130)


def plot_drift(rows: list[Row], name: str, path: Path) -> None:
    """Plots the drift suite's rows, a panel for each life. A rebuilt index's line is dashed."""
    from matplotlib.figure import Figure  # type: ignore

    styles = _STYLES | {"no sample": ("#CC79A7", "v")}
    lives = dict.fromkeys(row["life"] for row in rows)
    down, across = math.ceil(len(lives) / 3), min(len(lives), 3)
    figure = Figure(figsize=(2 + 3 * across, 1.5 + 2.2 * down), layout="constrained")
    panels = figure.subplots(down, across, sharey=True, squeeze=False)
    for life, axes in zip(lives, panels.flat):
        steps = [row for row in rows if row["life"] == life]
        for key in steps[0]:
            label, _, rebuilt = key.partition(",")
            if label in styles:
                axes.plot([step["rows_changed"] for step in steps], [step[key] for step in steps],
                          color=styles[label][0], marker="" if rebuilt else styles[label][1],
                          linestyle="--" if rebuilt else "-", label=key)
        axes.set(title=life, ylim=(0, 1.03))
        axes.locator_params(axis="x", nbins=4)
        axes.grid(alpha=0.3)
    panels.flat[0].legend()
    figure.suptitle(f"{name}: with no maintenance")
    figure.supxlabel("rows written or deleted since CREATE INDEX")
    figure.supylabel("recall@10")
    figure.savefig(path, dpi=110)


def plot_reported(rows: list[Row], name: str, path: Path) -> None:
    """Plots true and reported recall, a panel for each searched life. A gap is a NULL."""
    from matplotlib.figure import Figure  # type: ignore

    lives = dict.fromkeys(row["life"] for row in rows)
    figure = Figure(figsize=(9, 1.2 + 2 * len(lives)), layout="constrained")
    panels = figure.subplots(len(lives), sharey=True, squeeze=False)
    for life, axes in zip(lives, panels.flat):
        looks = [row for row in rows if row["life"] == life]
        for key, label, index in ("recall", "true", OURS), ("reported", "measured_recall", "hnsw"):
            axes.plot([look["queries"] for look in looks],
                      [math.nan if look[key] is None else look[key] for look in looks],
                      color=_STYLES[index][0], marker=_STYLES[index][1], markersize=4, label=label)
        for look in looks:
            if look["moment"] == "changed":
                axes.axvline(look["queries"], color="grey", linewidth=0.5)
                axes.text(look["queries"], 0.03, f" {look['scene']}", fontsize="small",
                          transform=axes.get_xaxis_transform())
        axes.axhline(0.95, color="grey", linestyle="--", linewidth=0.8)
        axes.set(title=life, ylim=(min(0.87, *(row["recall"] - 0.03 for row in rows)), 1.005))
    panels.flat[0].legend()
    figure.suptitle(f"{name}: with default settings and no sample")
    figure.supxlabel("queries since CREATE INDEX")
    figure.supylabel("recall@10")
    figure.savefig(path, dpi=110)
