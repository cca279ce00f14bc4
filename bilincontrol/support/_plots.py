"""The drawing behind the results' ``plot`` methods. Arrays in, Matplotlib axes out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np


def _axes(ax: Any, rows: int = 1) -> list[Any]:
    """The axes given, or a new column of them."""
    if ax is not None:
        return list(np.ravel(ax))
    import matplotlib.pyplot as plt

    size = (7.5, 1.8 + 2.2 * rows)
    return list(plt.subplots(rows, 1, sharex=True, squeeze=False, figsize=size, layout="constrained")[1][:, 0])


def _text(label: str) -> str:
    """Keep Matplotlib from reading a user's name as mathematics, or hiding it from the legend."""
    return label.replace("$", r"\$").lstrip("_")


def _finish(ax: Any, xlabel: str, ylabel: str, *, legend: bool = True, counts: bool = False) -> Any:
    ax.set(xlabel=xlabel, ylabel=_text(ylabel))
    ax.grid(True, alpha=0.3)
    if counts:
        ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    if legend:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
    return ax


def plot_gammas(ax: Any, x: Iterable[int], gammas: Any, lower: float, xlabel: str) -> Any:
    ax = _axes(ax)[0]
    ax.plot(list(x), gammas, "o-", markersize=4, label="gamma")
    ax.axhline(lower, color="k", linestyle="--", linewidth=1, label=f"lower bound {lower:.5g}")
    if lower > 0 and max(gammas) > 10 * lower:
        ax.set_yscale("log")
    return _finish(ax, xlabel, "L2 gain of the error", counts=True)


def plot_hankel_values(ax: Any, hsv: Any, kept: int | None) -> Any:
    ax, index = _axes(ax)[0], np.arange(1, len(hsv) + 1)
    shown = np.isfinite(hsv) & (hsv > 0)
    for part, label, colour in (
        (index <= (kept or len(hsv)), "kept", "C0"),
        (index > (kept or len(hsv)), "dropped", "C7"),
    ):
        if np.any(shown & part):
            ax.semilogy(index[shown & part], hsv[shown & part], "o", markersize=4, color=colour, label=label)
    unstable = int(np.isinf(hsv).sum())
    if unstable:
        ax.axvspan(0.5, unstable + 0.5, color="C3", alpha=0.2, label="not stable, always kept")
    return _finish(ax, "State", "Hankel singular value", legend=bool(kept or unstable), counts=True)


def plot_curves(ax: Any, x: Any, curves: Mapping[str, Any], ylabels: Sequence[str], xlabel: str) -> Any:
    """One panel for each row of the arrays in `curves`. The first curve is the reference."""
    axes = _axes(ax, len(ylabels))
    for row, (panel, ylabel) in enumerate(zip(axes, ylabels, strict=True)):
        for k, (label, values) in enumerate(curves.items()):
            if not np.isnan(values[row]).all():
                style = (
                    {"color": "k", "linewidth": 1.8, "alpha": 0.5} if k == 0 else {"color": f"C{k - 1}", "linewidth": 1}
                )
                panel.plot(x, values[row], label=_text(label), **style)
        _finish(panel, xlabel if row == len(ylabels) - 1 else "", ylabel, legend=row == 0)
    return np.array(axes)


def plot_spread(ax: Any, names: Sequence[str], samples: Any, xlabel: str) -> Any:
    ax = _axes(ax)[0]
    ax.boxplot(list(samples), orientation="horizontal", tick_labels=[_text(name) for name in names])
    ax.invert_yaxis()
    return _finish(ax, xlabel, "", legend=False)
