import html
import json
import os
import re
import shutil
import subprocess
from datetime import date
from decimal import Decimal

import pytest

from advisor.reports.charts import Stretch, stretches
from advisor.reports.report import Shares, ShareStep
from tests.support.books import BY_CUSTOMER, BY_DAY, BY_TOTAL, TOTALS
from tests.support.cli import advisor

HOSTILE = [
    "<script>document.title='run'</script>",
    '"><img src=x onerror=alert(1)>',
    "</style></title>{{ 7*7 }}&amp;",
    "W" * 63,
    "evil\u202egnp.exe",
    "データ分析チーム",
]

# The page runs no script of its own, so a page around it measures it at each width.
MEASURE = """
<script>
onload = () => {
  const seen = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument;
    page.querySelectorAll("details").forEach(each => each.open = true);
    const all = selector => [...page.querySelectorAll(selector)];
    const width = each => each.getBoundingClientRect().width;
    return {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      spilled: all("th, td, dd").filter(each => each.scrollWidth > each.clientWidth + 1).length,
      active: all("script, img, link, iframe, object, [src], [href]:not([href^='#'])").length,
      title: page.title,
      payers: all("#savings tbody th bdi").map(each => each.textContent),
      bars: all("#savings .bars").map(bars => [...bars.querySelectorAll("span")].map(width)),
    };
  });
  document.body.textContent = JSON.stringify(seen);
};
</script>
"""


def in_browser(folder, *frames):
    """What chromium makes of each (file, width)."""
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if chromium is None:
        pytest.fail("The tests need chromium. `make test` installs it.")
    outer = folder / "outer.html"
    tags = "".join(f'<iframe src="{file.name}" width="{width}"></iframe>' for file, width in frames)
    outer.write_text(f'<!DOCTYPE html><meta charset="utf-8">{MEASURE}<body>{tags}', encoding="utf-8")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync", "--dump-dom"),
        *("--disable-background-networking", "--disable-component-update", "--allow-file-access-from-files"),
    ]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [chromium, *flags, f"--user-data-dir={folder / 'profile'}", outer.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=300, encoding="utf-8").stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


def section(page, name):
    """The words of one section."""
    markup = re.search(rf'<section id="{name}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", re.sub(r"</?i>", "", markup))).split())


def test_the_page_has_savings_holdings_shares_near_misses_trials_and_the_audit(sold):
    page = sold.command("report").stdout
    savings = section(page, "savings")
    assert "ann 2 optimizations 69.750000 11% estimated 6.833334 62.916666" in savings
    assert "cy 1 optimization 15.000000 measured 3.333334 11.666666" in savings
    assert "built on 1 Mar ann bob cy 10.000000 3.333334" in section(page, "holdings")
    assert "From 5.000000 for 2 payers on 1 Mar to 3.333334 each for 3 on 22 Mar" in section(page, "shares")
    near_miss = f"{BY_DAY.name} One more buyer would get this built dee bob"
    near_miss += " 9.000000 estimated 3.200000 6.400000 estimated"
    assert near_miss in section(page, "unsold")
    assert "it saved nothing when it was timed" in section(page, "trials")
    assert "No drift" in section(page, "audit")
    sold.as_superuser("GRANT bob TO dee")
    assert f"dee can use {BY_CUSTOMER.name} without paying" in section(sold.command("report").stdout, "audit")


def test_a_statement_shows_nothing_of_the_others(sold):
    for arguments in ([], ["--format", "json"]):
        text = sold.command("report", "--user", "bob", *arguments).stdout
        assert BY_CUSTOMER.name in text
        assert BY_DAY.name in text
        assert not re.findall(
            r"\b(?:ann|cy|dee|finance|etl|postgres)\b|6\.4000|3\.3000|3\.2000|more buyer", text
        )
        assert TOTALS.name not in text
        assert BY_TOTAL.name not in text
    report = sold.json("report", "--user", "bob")
    assert report["audit"] is None
    assert [month["amount"] for month in report["months"]] == ["3.333334"]
    assert [(each["saving"], each["buyers_short"]) for each in report["unsold"]] == [("3.100000", None)]


def test_a_past_month_has_its_own_figures_and_not_tonights_offers(sold):
    sold.night("2027-04-01")
    sold.sell(BY_CUSTOMER, "4")
    sold.serve(BY_CUSTOMER, {"ann": "2"})
    sold.apply()
    past = sold.json("report", "--period", "2027-03")
    assert (past["bill"]["total"], past["unsold"], len(past["months"])) == ("17.000002", None, 1)
    assert "March 2027 settled 131.250000 6% estimated 17.000002 114.249998 April 2027 open" in section(
        sold.command("report").stdout, "shares"
    )
    for period in ("2026-01", "2027-06"):
        assert "Nothing is charged for" in sold.command("report", "--period", period).stdout


def test_books_without_a_night_make_a_page(books):
    assert "No night has run yet" in books.command("report").stdout


def test_a_failure_leaves_the_old_file_and_a_missing_folder_is_named(march, tmp_path):
    old = tmp_path / "report.html"
    old.write_text("last month's")
    march.command("report", "--user", "nobody", "-o", old, expect=2)
    assert old.read_text() == "last month's"
    missing = tmp_path / "reports" / "report.html"
    assert "no folder" in advisor("report", "-d", march.db.dsn(), "-o", missing, expect=2).stderr


def test_a_share_is_drawn_as_steps_that_end_with_the_sale():
    steps = (ShareStep(date(2027, 4, 4), 1, Decimal(8)), ShareStep(date(2027, 4, 16), 4, Decimal(2)))
    first = Stretch(10, 40, 100, ahead=False)
    assert stretches(Shares("a", steps), date(2027, 4, 21), None) == [
        first,
        Stretch(50, 20, 25, ahead=False),
        Stretch(70, 30, 25, ahead=True),
    ]
    ended = stretches(Shares("a", steps), date(2027, 5, 2), date(2027, 4, 19))
    assert ended == [first, Stretch(50, 10, 25, ahead=False)]


def test_in_a_browser_names_stay_text_and_nothing_overflows(books, tmp_path):
    crowd = [f"team {number}" for number in range(24)]
    books.users(*HOSTILE, *crowd)
    books.night("2027-03-01")
    books.sell(BY_CUSTOMER, "930000")
    books.serve(BY_CUSTOMER, dict.fromkeys(HOSTILE, "40000"))
    books.night("2027-03-02")
    books.serve(BY_CUSTOMER, dict.fromkeys(crowd, "2000"), measured=False)
    books.offer(BY_DAY, "9", dict.fromkeys(HOSTILE, "0.000123"), buyers_short=12)
    books.sql("UPDATE advisor.optimizations SET description = %s", "".join(HOSTILE))
    page, statement = tmp_path / "report.html", tmp_path / "statement.html"
    assert books.command("report", "-o", page).stdout == ""
    books.command("report", "-o", statement, "--user", HOSTILE[2])

    seen = in_browser(tmp_path, *((file, width) for file in (page, statement) for width in (1280, 1000, 340)))
    assert [(each["overflow"], each["spilled"], each["active"]) for each in seen] == [(0, 0, 0)] * 6
    for each in seen[:3]:
        shown = [name.replace("\u202e", "\\u202e") for name in HOSTILE]
        assert sorted(each["payers"]) == sorted([*shown, *crowd])
        saving, charge = each["bars"][0]
        assert saving / charge == pytest.approx(40000 * 31 / 31000, rel=0.02)
    assert seen[3]["title"] == f"Statement for {HOSTILE[2]}, March 2027"
