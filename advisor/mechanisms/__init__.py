"""The mechanisms of Upadhyaya, Balazinska and Suciu, "How to Price Shared Optimizations in the Cloud".

Pure and exact: amounts are fractions, and only `round_up` rounds.
"""

from advisor.mechanisms.additive import add_off, add_on
from advisor.mechanisms.model import Bid, Grant, Outcome, round_up
from advisor.mechanisms.regret_baseline import regret
from advisor.mechanisms.shapley_value import shapley
from advisor.mechanisms.slots import add_on_slot, subst_on_slot
from advisor.mechanisms.substitutive import subst_off, subst_on

__all__ = [
    "Bid",
    "Grant",
    "Outcome",
    "add_off",
    "add_on",
    "add_on_slot",
    "regret",
    "round_up",
    "shapley",
    "subst_off",
    "subst_on",
    "subst_on_slot",
]
