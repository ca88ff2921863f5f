"""TPC-H queries with other values, drawn from the ranges in the specification's section 2.4."""

import random
import re
from collections.abc import Iterable, Mapping
from datetime import date, timedelta

from advisor.postgres.database import Connection

_SEGMENTS = ("AUTOMOBILE", "BUILDING", "FURNITURE", "HOUSEHOLD", "MACHINERY")


class Parameters:
    """Draws values, and writes them over the validation values of the packaged queries."""

    def __init__(self, connection: Connection, seed: int) -> None:
        def column(query: str) -> list[str]:
            return sorted(value for (value,) in connection.execute(query.encode()))

        self._random = random.Random(seed)
        self._regions: dict[str, str] = dict(
            connection.execute(
                "SELECT n_name, r_name FROM public.nation JOIN public.region ON n_regionkey = r_regionkey"
            ).fetchall()
        )
        self._types = column("SELECT DISTINCT p_type FROM public.part")
        self._containers = column("SELECT DISTINCT p_container FROM public.part")
        self._colours = column("SELECT DISTINCT split_part(p_name, ' ', 1) FROM public.part")
        self._modes = column("SELECT DISTINCT l_shipmode FROM public.lineitem WHERE l_orderkey < 1000")
        self._scale = connection.execute("SELECT count(*) FROM public.supplier").fetchall()[0][0] / 10_000

    def vary(self, number: int, text: str) -> str:
        """Query `number`, given as packaged, with newly drawn values, on one line."""
        text = " ".join(text.split())
        values = self._draw(number)
        if missing := [old for old in values if old not in text]:
            raise ValueError(f"The packaged query {number} no longer holds {missing}.")
        return re.sub("|".join(map(re.escape, values)), lambda found: values[found[0]], text)

    def _draw(self, number: int) -> Mapping[str, str]:
        pick, between, sample = self._random.choice, self._random.randint, self._random.sample
        nation, other_nation = sample(sorted(self._regions), 2)
        region = pick(sorted(set(self._regions.values())))
        part_type = pick(self._types)
        brands = [f"Brand#{between(1, 5)}{between(1, 5)}" for _ in range(3)]
        year = between(1993, 1997)
        one_year = {"1994-01-01": f"{year}-01-01", "1995-01-01": f"{year + 1}-01-01"}
        discount = between(2, 9)

        def months(first: int, last: int, length: int, start: str, end: str) -> dict[str, str]:
            month = between(first, last)  # counted from January 1993
            return {start: _month(month), end: _month(month + length)}

        def quantity(old: int, low: int, high: int) -> dict[str, str]:
            new = between(low, high)
            return {f">= {old} AND l_quantity <= {old} +": f">= {new} AND l_quantity <= {new} +"}

        by_number: dict[int, Mapping[str, str]] = {
            1: {"1998-09-02": str(date(1998, 12, 1) - timedelta(between(60, 120)))},
            2: {"= 15": f"= {between(1, 50)}", "BRASS": part_type.split()[-1], "EUROPE": region},
            3: {"BUILDING": pick(_SEGMENTS), "1995-03-15": f"1995-03-{between(1, 31):02}"},
            4: months(0, 57, 3, "1993-07-01", "1993-10-01"),
            5: {"ASIA": region, **one_year},
            6: {
                "0.05": f"{(discount - 1) / 100:.2f}",
                "0.07": f"{(discount + 1) / 100:.2f}",
                "< 24": f"< {between(24, 25)}",
                **one_year,
            },
            7: {"FRANCE": nation, "GERMANY": other_nation},
            8: {"BRAZIL": nation, "AMERICA": self._regions[nation], "ECONOMY ANODIZED STEEL": part_type},
            9: {"green": pick(self._colours)},
            10: months(1, 24, 3, "1993-10-01", "1994-01-01"),
            11: {"GERMANY": nation, "0.0001000000": f"{0.0001 / self._scale:.10f}"},
            12: {"'MAIL', 'SHIP'": _texts(sample(self._modes, 2)), **one_year},
            13: {
                "special": pick(["special", "pending", "unusual", "express"]),
                "requests": pick(["packages", "requests", "accounts", "deposits"]),
            },
            14: months(0, 59, 1, "1995-09-01", "1995-10-01"),
            15: months(0, 57, 3, "1996-01-01", "1996-04-01"),
            16: {
                "Brand#45": brands[0],
                "MEDIUM POLISHED": part_type.rpartition(" ")[0],
                "49, 14, 23, 45, 19, 3, 36, 9": ", ".join(map(str, sample(range(1, 51), 8))),
            },
            17: {"Brand#23": brands[0], "MED BOX": pick(self._containers)},
            18: {"> 300": f"> {between(312, 315)}"},
            19: {
                **dict(zip(("Brand#12", "Brand#23", "Brand#34"), brands, strict=True)),
                **quantity(1, 1, 10),
                **quantity(10, 10, 20),
                **quantity(20, 20, 30),
            },
            20: {"forest": pick(self._colours), "CANADA": nation, **one_year},
            21: {"SAUDI ARABIA": nation},
            22: {"'13', '31', '23', '29', '30', '18', '17'": _texts(sample(range(10, 35), 7))},
        }
        return by_number[number]


def _month(since_1993: int) -> str:
    return f"{1993 + since_1993 // 12}-{since_1993 % 12 + 1:02}-01"


def _texts(values: Iterable[object]) -> str:
    return ", ".join(f"'{value}'" for value in values)
