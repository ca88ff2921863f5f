import re
from dataclasses import fields
from pathlib import Path
from typing import get_args

import pytest

from advisor.reports.audit import Audit
from advisor.reports.bill import Bill, Charge, Sold, Total, Trial
from advisor.reports.findings import Access, Bypass, Finding, FindingKind, Repair
from advisor.reports.history import History, PastAccess
from advisor.reports.report import Report
from advisor.reports.status import Status

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    ("page", "classes", "more"),
    [
        ("bills.md", [Bill, Charge, Sold, Total, Trial, Report], ()),
        (
            "audit.md",
            [Audit, Finding, Access, Bypass, Repair, History, PastAccess, Status],
            get_args(FindingKind),
        ),
    ],
)
def test_every_json_field_is_documented(page, classes, more):
    documented = set(re.findall(r"`(\w+)(?:\[\])?`", (DOCS / page).read_text(encoding="utf-8")))
    assert {field.name for each in classes for field in fields(each)}.union(more) - documented == set()
