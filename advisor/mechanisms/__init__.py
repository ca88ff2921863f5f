"""The mechanisms of Upadhyaya, Balazinska and Suciu, "How to Price Shared Optimizations in the Cloud".

Pure and exact: amounts are fractions, and only `round_up` rounds.
"""

from advisor.mechanisms.model import Bid, Grant, Outcome, round_up
from advisor.mechanisms.shapley_value import shapley
from advisor.mechanisms.slots import add_on_slot, subst_on_slot

__all__ = ["Bid", "Grant", "Outcome", "add_on_slot", "round_up", "shapley", "subst_on_slot"]
