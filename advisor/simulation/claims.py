"""Each claim of the paper's section 7, beside the same quantity read from our tables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import isfinite, nan

import pandas as pd

# A mean balance below this is a loss, and not one unlucky trial.
_LOSS = -0.01
# A ratio to a smaller utility than this is mostly noise.
SMALLEST_DIVISOR = 0.05

Reading = Callable[[pd.DataFrame], float]


@dataclass(frozen=True)
class Claim:
    """`paper` is the value as printed there; None for what we measure beyond it."""

    figure: str
    text: str
    paper: str | None
    reading: Reading
    share: bool = False

    def ours(self, table: pd.DataFrame) -> str | None:
        """Our value; None where it is not defined, as can happen with very few trials."""
        value = self.reading(table)
        if not isfinite(value):
            return None
        is_share = self.share or "%" in (self.paper or "")
        return f"{value:z.0%}" if is_share else f"{value:z.2f}"


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else nan


def _at(column: str, position: float, table: pd.DataFrame) -> float:
    """The value in the row whose first column is nearest to `position`."""
    return float(table[column].iloc[(table.iloc[:, 0] - position).abs().argmin()])


def _share_at(top: str, bottom: str, position: float, table: pd.DataFrame) -> float:
    return _ratio(_at(top, position, table), _at(bottom, position, table))


def _of_baseline(column: str, executions: int, table: pd.DataFrame) -> float:
    return _share_at(column, "baseline", executions, table)


def _lead_at(position: float, table: pd.DataFrame) -> float:
    return _share_at("mechanism_utility", "regret_utility", position, table) - 1


def _lead_where_regret_gains(table: pd.DataFrame) -> float:
    gains = table[table["regret_utility"] > 0]
    return _ratio(gains["mechanism_utility"].sum(), gains["regret_utility"].sum())


def _first_loss(table: pd.DataFrame) -> float:
    return float(table["cost"][table["regret_balance"] <= _LOSS].min())


def _last_gain(table: pd.DataFrame) -> float:
    return float(table["cost"][table["regret_utility"] > 0].max())


def _regret_wins_without_loss(table: pd.DataFrame) -> float:
    gains = table[table["regret_utility"] > 0]
    return float(
        ((gains["regret_utility"] > gains["mechanism_utility"]) & (gains["regret_balance"] > _LOSS)).mean()
    )


def _mean_up_to(column: str, cost: float, table: pd.DataFrame) -> float:
    return float(table[column][table["cost"] <= cost].mean())


def _of_optimum(table: pd.DataFrame) -> float:
    return _ratio(table["mechanism_utility"].sum(), table["optimum_utility"].sum())


def _by_arrival(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.pivot(index="cost", columns="arrival", values=column)


def _early_over(arrival: str, table: pd.DataFrame) -> float:
    utility = _by_arrival(table, "mechanism_utility")
    return float((utility["early"] / utility[arrival])[utility[arrival] >= SMALLEST_DIVISOR].max())


def _regret_over_early(arrival: str, table: pd.DataFrame) -> float:
    return _share_at(arrival, "early", 0.54, _by_arrival(table, "regret_utility").reset_index()) - 1


def _cost_at_utility_one(column: str, table: pd.DataFrame) -> float:
    """Where the curve first falls through 1, between two costs of the grid."""
    costs, utility = table["cost"].tolist(), table[column].tolist()
    for n in range(len(costs) - 1):
        if utility[n] >= 1 > utility[n + 1]:
            return float(
                costs[n] + (costs[n + 1] - costs[n]) * (utility[n] - 1) / (utility[n] - utility[n + 1])
            )
    return nan


def _reach(table: pd.DataFrame) -> float:
    return _ratio(
        _cost_at_utility_one("mechanism_utility", table), _cost_at_utility_one("regret_utility", table)
    )


_OURS, _REGRET = "mechanism_utility", "regret_utility"
_OVER_REGRET = "utility over Regret's, where that is positive"
CLAIMS = (
    Claim("1", "AddOn over the baseline, 10 executions", "28%", partial(_of_baseline, _OURS, 10)),
    Claim("1", "AddOn over the baseline, 90 executions", "47%", partial(_of_baseline, _OURS, 90)),
    Claim("1", "Regret over the baseline, 10 executions", "16%", partial(_of_baseline, _REGRET, 10)),
    Claim("1", "Regret over the baseline, 90 executions", "40%", partial(_of_baseline, _REGRET, 90)),
    Claim("1", "AddOn's lead over Regret, 40 executions", "118%", partial(_lead_at, 40)),
    Claim("1", "AddOn's lead over Regret, 90 executions", "18%", partial(_lead_at, 90)),
    Claim(
        "1",
        "Regret's balance over its utility, 40 executions",
        "-92%",
        partial(_share_at, "regret_balance", _REGRET, 40),
    ),
    Claim(
        "1-measured",
        "AddOn over the baseline, 5,000 executions",
        None,
        partial(_of_baseline, _OURS, 5000),
        share=True,
    ),
    Claim(
        "1-measured",
        "Regret over the baseline, 5,000 executions",
        None,
        partial(_of_baseline, _REGRET, 5000),
        share=True,
    ),
    Claim("1-measured", "AddOn's share of the optimum", None, _of_optimum, share=True),
    Claim("2a", f"AddOn's {_OVER_REGRET}", "1.43", _lead_where_regret_gains),
    Claim("2a", "Cost at which Regret starts to lose money", "0.18", _first_loss),
    Claim("2a", "AddOn's utility at cost 1.26", "0.3", partial(_at, _OURS, 1.26)),
    Claim("2a", "AddOn's share of the optimum", None, _of_optimum, share=True),
    Claim("2b", "Last cost at which Regret's utility is positive", "4.92", _last_gain),
    Claim("2b", "Share of those costs where Regret wins with no loss", "<10%", _regret_wins_without_loss),
    Claim("2b", "Cost at which Regret starts to lose money", "1.80", _first_loss),
    Claim("2b", "AddOn's mean utility, costs up to 3", "0.87", partial(_mean_up_to, _OURS, 3)),
    Claim("2b", "Regret's mean utility, costs up to 3", "-0.63", partial(_mean_up_to, _REGRET, 3)),
    Claim("2b", "AddOn's mean utility, costs up to 12", None, partial(_mean_up_to, _OURS, 12)),
    Claim("2b", "Regret's mean utility, costs up to 12", None, partial(_mean_up_to, _REGRET, 12)),
    Claim("2b", "AddOn's share of the optimum", None, _of_optimum, share=True),
    Claim("2c", f"SubstOn's {_OVER_REGRET}", "3", _lead_where_regret_gains),
    Claim("2c", "SubstOn's share of the optimum", None, _of_optimum, share=True),
    Claim("2d", f"SubstOn's {_OVER_REGRET}", "1.63", _lead_where_regret_gains),
    Claim("2d", "SubstOn's share of the optimum", None, _of_optimum, share=True),
    Claim("3a", "AddOn minus Regret, 12 slots", "0.77", partial(_at, "advantage", 12)),
    Claim("3a", "AddOn minus Regret, 1 slot", "2.75", partial(_at, "advantage", 1)),
    Claim("3b", "AddOn minus Regret, stays of 1 slot", "0.77", partial(_at, "advantage", 1)),
    Claim("3b", "AddOn minus Regret, stays of 12 slots", "0.98", partial(_at, "advantage", 12)),
    Claim("4", "AddOn, early over uniform, at most", "6.7", partial(_early_over, "uniform")),
    Claim("4", "AddOn, early over late, at most", "1.8", partial(_early_over, "late")),
    Claim("4", "Regret at cost 0.54, uniform above early", "40%", partial(_regret_over_early, "uniform")),
    Claim("4", "Regret at cost 0.54, late above early", "16%", partial(_regret_over_early, "late")),
    Claim("5a", "SubstOn's utility at cost 0.36", "2.38", partial(_at, _OURS, 0.36)),
    Claim("5a", "Regret's utility at cost 0.36", "1.10", partial(_at, _REGRET, 0.36)),
    Claim("5a", "Cost at utility 1, SubstOn's over Regret's", "2.5", _reach),
    Claim("5b", "SubstOn's utility at cost 0.36", "1.90", partial(_at, _OURS, 0.36)),
    Claim("5b", "Regret's utility at cost 0.36", "-0.23", partial(_at, _REGRET, 0.36)),
    Claim("5b", "Cost at utility 1, SubstOn's over Regret's", "12.5", _reach),
)
