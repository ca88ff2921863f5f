"""The paper's pseudo-code, line by line and with no thought for speed: the oracle of the property tests."""

from fractions import Fraction
from math import inf

from advisor.mechanisms import Grant, Outcome


def value_at(bid, t):
    return bid.values[t - bid.start] if bid.start <= t <= bid.end else 0


def value_from(bid, t):
    return sum(value_at(bid, tau) for tau in range(t, bid.end + 1))


def outcome(implemented, grants):
    return Outcome(implemented, tuple(sorted(grants, key=lambda grant: (grant.user, grant.optimization))))


def shapley(cost, b):
    """Mechanism 1."""
    serviced, p = set(b), 0
    while serviced:
        p = Fraction(cost) / len(serviced)
        willing = {i for i in serviced if p <= b[i]}
        if willing == serviced:
            break
        serviced = willing
    return serviced, {i: p if i in serviced else 0 for i in b}


def add_off(costs, bids):
    implemented, grants = {}, []
    for j, cost in costs.items():
        serviced, p = shapley(cost, {bid.user: bid.values[0] for bid in bids if j in bid.optimizations})
        if serviced:
            implemented[j] = 1
        grants += [Grant(i, j, 1, 1, p[i]) for i in serviced]
    return outcome(implemented, grants)


def add_on(costs, bids, slots):
    """Mechanism 2, for each optimization."""
    implemented, grants = {}, []
    for j, cost in costs.items():
        users = {bid.user: bid for bid in bids if j in bid.optimizations}
        cumulative, serviced_at = set(), {i: [] for i in users}
        for t in range(1, slots + 1):
            b = {}
            for i, bid in users.items():
                if i in cumulative:
                    b[i] = inf
                elif t >= bid.start:
                    b[i] = value_from(bid, t)
                else:
                    b[i] = 0
            cumulative, p = shapley(cost, b)
            for i in cumulative:
                implemented.setdefault(j, t)
                if t <= users[i].end:
                    serviced_at[i].append(t)
                if t == users[i].end:
                    grants.append(Grant(i, j, min(serviced_at[i]), max(serviced_at[i]), p[i]))
    return outcome(implemented, grants)


def subst_phases(costs, b):
    """Mechanism 3 on b[user][optimization]: each served user's optimization and payment."""
    costs, b, a = dict(costs), {i: dict(row) for i, row in b.items()}, {}
    while True:
        serviced = {j: shapley(costs[j], {i: b[i].get(j, 0) for i in b})[0] for j in costs}
        feasible = [j for j in sorted(costs) if serviced[j]]
        if not feasible:
            return a
        j_min = min(feasible, key=lambda j: Fraction(costs[j]) / len(serviced[j]))
        for i in serviced[j_min]:
            a[i] = j_min, Fraction(costs[j_min]) / len(serviced[j_min])
            b[i] = {}
        del costs[j_min]


def subst_off(costs, bids):
    a = subst_phases(costs, {bid.user: dict.fromkeys(bid.optimizations, bid.values[0]) for bid in bids})
    return outcome({j: 1 for j, _ in a.values()}, [Grant(i, j, 1, 1, p) for i, (j, p) in a.items()])


def subst_on(costs, bids, slots):
    """Mechanism 4."""
    implemented, grants, a, first = {}, [], {}, {}
    for t in range(1, slots + 1):
        b = {}
        for bid in bids:
            if bid.user in a:
                b[bid.user] = {a[bid.user][0]: inf}
            elif t >= bid.start:
                b[bid.user] = dict.fromkeys(bid.optimizations, value_from(bid, t))
            else:
                b[bid.user] = {}
        a = subst_phases(costs, b)
        for bid in bids:
            if bid.user in a:
                j, p = a[bid.user]
                implemented.setdefault(j, t)
                first.setdefault(bid.user, t)
                if t == bid.end:
                    grants.append(Grant(bid.user, j, first[bid.user], t, p))
    return outcome(implemented, grants)


def regret(costs, bids, slots, substitutes):
    """Section 7.1, serving from the slot of the build. Tries every price that could be the best."""
    implemented, grants, bought_at = {}, [], {}
    for t in range(1, slots + 1):
        for j in sorted(set(costs) - set(implemented)):
            its = [bid for bid in bids if j in bid.optimizations]
            missed = sum(value_at(bid, tau) for bid in its for tau in range(1, bought_at.get(bid.user, t)))
            if missed < costs[j]:
                continue
            implemented[j] = t
            future = [(bid, value_from(bid, t)) for bid in its if bid.user not in bought_at]
            prices = {Fraction(costs[j]) / n for n in range(1, len(bids) + 1)} | {v for _, v in future if v}
            loss = {p: max(costs[j] - p * sum(v >= p for _, v in future), 0) for p in prices}
            price = min(sorted(prices), key=loss.get)
            for bid, value in future:
                if value >= price:
                    grants.append(Grant(bid.user, j, max(t, bid.start), bid.end, price))
                    if substitutes:
                        bought_at[bid.user] = t
    return outcome(implemented, grants)
