"""Logs in the words of the installed server's own message catalogs."""

import gettext
from pathlib import Path

import pytest

from advisor.workload.reading import read_workload

CATALOGS = {
    path.parts[-3]: path for path in sorted(Path("/usr/share/locale").glob("*/LC_MESSAGES/postgres-1?.mo"))
}
KNOWN = ("de", "es", "fr", "it", "ja", "ka", "ko", "ru", "sv", "uk", "zh_CN")
LEGACY = {"de": "latin-1", "fr": "latin-1", "ru": "cp1251", "ja": "euc_jp"}


def log_in(translate):
    def line(level, message, *values):
        label = translate(level) if ":" in level else translate(level) + ":  "
        return f"2027-03-01 10:00:00.000 UTC [7] {label}{translate(message) % values}\n"

    connected = translate("connection authorized: user=%s") % "ana" + translate(" database=%s") % "shop"
    return (
        line("LOG", "%s", connected + translate(" application_name=%s") % "psql")
        + line("LOG", "duration: %s ms  statement: %s", "1.000", "SELECT 1")
        + line("LOG", "duration: %s ms  parse %s: %s", "9.000", "S", "SELECT $1")
        + line("LOG", "duration: %s ms  bind %s%s%s: %s", "9.000", "S", "", "", "SELECT $1")
        + line(
            "LOG", "duration: %s ms  %s %s%s%s: %s", "2.000", translate("execute"), "S", "", "", "SELECT $1"
        )
        + line("DETAIL:  ", "parameters: %s", "$1 = '2'")
        + line(
            "LOG",
            "duration: %s ms  %s %s%s%s: %s",
            "4.000",
            translate("execute fetch from"),
            "S",
            "/",
            "C",
            "SELECT $1",
        )
        + line("LOG", "statement: %s", "SELECT 3")
        + line("LOG", "duration: %s ms", "8.000")
        + line("LOG", "statement: %s", "SELECT 4")
        + line("ERROR", "division by zero")
        + line("STATEMENT:  ", "%s", "SELECT 4")
    )


@pytest.mark.parametrize("language", ["en", *(language for language in KNOWN if language in CATALOGS)])
def test_translated_messages(tmp_path, language):
    text = log_in(str)
    if language in CATALOGS:
        with CATALOGS[language].open("rb") as catalog:
            text = log_in(gettext.GNUTranslations(catalog).gettext)
    for encoding in {"utf-8", LEGACY.get(language, "utf-8")}:
        (tmp_path / "log").write_bytes(text.encode(encoding))
        (usage,) = read_workload([tmp_path / "log"], database="shop").usages
        assert (usage.user, usage.executions, usage.microseconds) == ("ana", 3, 15_000)
        assert sorted(usage.samples) == ["SELECT '2'", "SELECT 1", "SELECT 3"]


def test_german_with_debians_prefix(tmp_path):
    (tmp_path / "log").write_text(
        "2027-03-01 10:00:00.000 CET [7] jö@db LOG:  Dauer: 1.000 ms  Anweisung: SELECT 1\n"
    )
    assert [usage.user for usage in read_workload([tmp_path / "log"]).usages] == ["jö"]


@pytest.mark.parametrize(
    ("connected", "duration"), [("connection authorized", "执行时间"), ("连接已授权", "耗时")]
)
def test_both_chinese_wordings(tmp_path, connected, duration):
    head = "2027-03-01 10:00:00.000 CST [7] 日志:  "
    text = f"{head}{connected}: user=ana database=shop\n{head}{duration}: 1.000 ms  语句: SELECT 1\n"
    (tmp_path / "log").write_text(text, "utf-8")
    assert [(u.user, u.microseconds) for u in read_workload([tmp_path / "log"]).usages] == [("ana", 1000)]
