"""Each figure of the paper: its setting, and the experiment that fills its table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

import pandas as pd

from advisor.simulation.population import Arrival, Scenario
from advisor.simulation.trials import over_costs
from advisor.simulation.use_case import UseCase, over_executions, paper_use_case

ARRIVALS: tuple[Arrival, ...] = ("early", "uniform", "late")
_PLACES = 6
_MEANS = ["mechanism_utility", "mechanism_balance", "regret_utility", "regret_balance", "optimum_utility"]
_WORST = ["mechanism_utility_min", "mechanism_balance_min"]


@dataclass(frozen=True)
class Figure:
    """`axis` names the first column of the table, which `experiment(trials, seed)` makes."""

    title: str
    setting: str
    mechanism: Literal["AddOn", "SubstOn"]
    axis: Literal["executions", "cost", "slots", "stay", "arrival"]
    experiment: Callable[[int, int], pd.DataFrame]

    def table(self, trials: int, seed: int) -> pd.DataFrame:
        # Rounding hides the float's last bits, and adding 0 turns -0.0 into 0.0.
        table = self.experiment(trials, seed).round(_PLACES)
        measures = table.select_dtypes("float").columns
        table[measures] += 0.0
        return table


def use_case_figure(title: str, case: UseCase) -> Figure:
    return Figure(title, case.assumptions, "AddOn", "executions", partial(over_executions, case))


def _cost_figure(title: str, scenario: Scenario) -> Figure:
    additive = scenario.optimizations == 1
    wish = (
        "one optimization"
        if additive
        else f"each wants any of {scenario.wanted} out of {scenario.optimizations}"
    )
    setting = f"{scenario.users} users, each in one of {scenario.slots} slots; {wish}"
    return Figure(title, setting, "AddOn" if additive else "SubstOn", "cost", partial(over_costs, scenario))


def _over_overlap(axis: str, scenarios: Mapping[int, Scenario], trials: int, seed: int) -> pd.DataFrame:
    """A row for each scenario, averaged over its costs."""
    rows = []
    for position, scenario in scenarios.items():
        table = over_costs(scenario, trials, seed)
        means = table[_MEANS].mean()
        advantage = means["mechanism_utility"] - means["regret_utility"]
        rows.append({axis: position, **means, "advantage": advantage, **table[_WORST].min()})
    return pd.DataFrame(rows)


def _over_arrivals(trials: int, seed: int) -> pd.DataFrame:
    tables = {arrival: over_costs(Scenario(arrival=arrival), trials, seed) for arrival in ARRIVALS}
    return pd.concat(tables, names=["arrival"]).reset_index("arrival").reset_index(drop=True)


FIGURES = {
    "1": use_case_figure("A year of the astronomy workload", paper_use_case()),
    "2a": _cost_figure("Additive, small group", Scenario()),
    "2b": _cost_figure("Additive, large group", Scenario(users=24)),
    "2c": _cost_figure("Substitutes, small group", Scenario(optimizations=12, wanted=3)),
    "2d": _cost_figure("Substitutes, large group", Scenario(users=24, optimizations=12, wanted=3)),
    "3a": Figure(
        "Fewer slots, more overlap",
        "6 users, each in one slot; mean over costs up to 3",
        "AddOn",
        "slots",
        partial(_over_overlap, "slots", {slots: Scenario(slots=slots) for slots in range(1, 13)}),
    ),
    "3b": Figure(
        "Longer stays, more overlap",
        "6 users, each starting in one of 12 slots; mean over costs up to 3",
        "AddOn",
        "stay",
        partial(_over_overlap, "stay", {stay: Scenario(stay=stay) for stay in range(1, 13)}),
    ),
    "4": Figure(
        "Early, uniform and late arrivals",
        "6 users, each in one of 12 slots; one optimization",
        "AddOn",
        "arrival",
        _over_arrivals,
    ),
    "5a": _cost_figure("Substitutes, users easy to please", Scenario(optimizations=4, wanted=3)),
    "5b": _cost_figure("Substitutes, selective users", Scenario(optimizations=12, wanted=3)),
}
