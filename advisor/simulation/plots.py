"""Draws a figure's table, large enough to read on a slide and told apart without colour."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FuncFormatter, StrMethodFormatter

from advisor.simulation.claims import SMALLEST_DIVISOR
from advisor.simulation.figures import ARRIVALS, Figure

_BLUE, _ORANGE, _GREEN, _GREY = "#0072B2", "#D55E00", "#009E73", "#666666"
_ARRIVAL_LINES = {"early": "-", "uniform": "--", "late": ":"}
_STYLE: dict[Any, Any] = {
    "font.size": 15,
    "figure.constrained_layout.w_pad": 0.12,
    "figure.constrained_layout.h_pad": 0.07,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 2.8,
    "legend.frameon": False,
    "legend.fontsize": 14,
    "legend.columnspacing": 1.4,
    "svg.hashsalt": "shapley-advisor",
}


def save_plot(name: str, figure: Figure, table: pd.DataFrame, paths: Sequence[Path]) -> None:
    """Write the plot to each path, in the format of its suffix."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        canvas = Canvas(figsize=(11.2, 6.3), layout="constrained")
        canvas.suptitle(f"Figure {name.partition('-')[0]}. {figure.title}", fontsize=20, fontweight="bold")
        body = canvas.add_subfigure(canvas.add_gridspec()[0])
        body.suptitle(figure.setting, fontsize=13, color=_GREY)
        if figure.axis == "executions":
            axes = _use_case(table, *body.subplots(1, 2))
        elif figure.axis == "arrival":
            axes = _arrivals(table, *body.subplots(1, 2))
        elif figure.axis == "cost":
            axes = _costs(table, figure.mechanism, body.subplots())
        else:
            axes = _overlap(table, figure.axis, body.subplots())
        handles, labels = axes.get_legend_handles_labels()
        canvas.legend(handles, labels, loc="outside lower center", ncols=5 if len(labels) <= 5 else 4)
        for path in paths:
            canvas.savefig(path, dpi=120, metadata={"Date": None} if path.suffix == ".svg" else None)


def _utilities(axes: Axes, x: "pd.Series[Any]", table: pd.DataFrame, mechanism: str, marked: bool) -> None:
    first, second = ("o", "s") if marked else ("", "")
    axes.axhline(0, color="black", linewidth=0.8)
    axes.plot(x, table["mechanism_utility"], color=_BLUE, marker=first, label=mechanism, zorder=4)
    axes.plot(x, table["regret_utility"], "--", color=_ORANGE, marker=second, label="Regret")
    axes.plot(x, table["optimum_utility"], "-.", color=_GREY, linewidth=1.8, label="Optimum")


def _balance(axes: Axes, x: "pd.Series[Any]", table: pd.DataFrame) -> None:
    axes.plot(x, table["regret_balance"], ":", color=_ORANGE, label="Regret's balance")


def _costs(table: pd.DataFrame, mechanism: str, axes: Axes) -> Axes:
    _utilities(axes, table["cost"], table, mechanism, marked=False)
    _balance(axes, table["cost"], table)
    label = "Cost of the optimization" if mechanism == "AddOn" else "Mean cost of an optimization"
    axes.set(xlabel=label, ylabel="Mean total utility", xlim=(0, table["cost"].max()))
    return axes


def _overlap(table: pd.DataFrame, axis: str, axes: Axes) -> Axes:
    _utilities(axes, table[axis], table, "AddOn", marked=True)
    axes.plot(table[axis], table["advantage"], ":", color=_GREEN, marker="^", label="AddOn minus Regret")
    label = "Number of slots" if axis == "slots" else "Slots in each user's stay"
    axes.set(xlabel=label, ylabel="Mean total utility", xticks=table[axis])
    return axes


def _use_case(table: pd.DataFrame, money: Axes, shares: Axes) -> Axes:
    x = table["executions"]
    _utilities(money, x, table, "AddOn", marked=True)
    _balance(money, x, table)
    money.plot(x, table["baseline"], color="black", linewidth=1.2, label="Baseline expense")
    for column, color in (("mechanism_utility", _BLUE), ("regret_utility", _ORANGE)):
        mean, spread = table[column], table[f"{column}_sd"]
        money.fill_between(x, mean - spread, mean + spread, color=color, alpha=0.15, linewidth=0)
    money.set(xlabel="Executions per user and quarter", ylabel="Utility in USD a year (mean ± 1 SD)")
    relative = table.div(table["baseline"], axis=0)
    _utilities(shares, x, relative, "AddOn", marked=True)
    _balance(shares, x, relative)
    shares.set(xlabel="Executions per user and quarter", ylabel="As a share of the baseline")
    shares.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{round(share * 100, 2) + 0:g}%"))
    for axes in (money, shares):
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return money


def _arrivals(table: pd.DataFrame, absolute: Axes, relative: Axes) -> Axes:
    tables = {arrival: table[table["arrival"] == arrival].set_index("cost") for arrival in ARRIVALS}
    early = tables["early"]["mechanism_utility"]
    divisor = early.where(early >= SMALLEST_DIVISOR)
    for arrival, its in tables.items():
        for column, color, name in (
            ("mechanism_utility", _BLUE, "AddOn"),
            ("regret_utility", _ORANGE, "Regret"),
        ):
            line = _ARRIVAL_LINES[arrival]
            width = 3.2 if name == "AddOn" else 1.8
            absolute.plot(its[column], line, color=color, linewidth=width, label=f"{name}, {arrival}")
            relative.plot(its[column] / divisor, line, color=color, linewidth=width)
    absolute.plot(tables["early"]["optimum_utility"], "-.", color=_GREY, linewidth=1.8, label="Optimum")
    absolute.set(ylabel="Mean total utility")
    relative.set(ylabel="Ratio to AddOn, early (cut at −2)", ylim=(-2, 1.2))
    for axes in (absolute, relative):
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(xlabel="Cost of the optimization", xlim=(0, table["cost"].max()))
    return absolute
