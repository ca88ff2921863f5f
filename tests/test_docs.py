"""The manual keeps in step with the product."""

import re
import tomllib
from dataclasses import fields
from decimal import Decimal
from importlib import import_module
from pathlib import Path

import click
import pytest

from advisor.cli.main import COMMANDS, cli
from advisor.postgres.schema import migrate
from advisor.settings import Account, Settings
from advisor.settings_file import load_settings
from tests.support.reference import PAGE, commands_page
from tests.support.shop import ALICE, BY_CUSTOMER

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def first_column(text):
    """The names in backquotes that begin the rows of its tables."""
    cells = re.findall(r"^\| (`.*?) \|", text, flags=re.MULTILINE)
    return [name for cell in cells for name in re.findall(r"`(.*?)`", cell)]


def test_the_command_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == commands_page(), "run: python -m tests.support.reference"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_option_has_help(name):
    command = cli.get_command(click.Context(cli), name)
    assert command.help
    assert all(option.help for option in command.params if isinstance(option, click.Option))


def test_every_setting_is_listed_with_its_default():
    sections = {each.name: getattr(Settings(), each.name) for each in fields(Settings)}
    sections["accounts.NAME"] = sections.pop("accounts") or Account()
    actual = {
        f"{name}.{f.name}": getattr(each, f.name) for name, each in sections.items() for f in fields(each)
    }
    listed = dict(re.findall(r"^\| `([\w.]+)` \| (.*?) \|", page("settings.md"), flags=re.MULTILINE))
    assert listed.keys() == actual.keys()
    for name, default in actual.items():
        written = None if listed[name] == "none" else tomllib.loads(f"v = {listed[name].strip('`')}")["v"]
        assert written == (str(default) if isinstance(default, Decimal) else [] if default == () else default)


def test_every_example_of_settings_loads(tmp_path):
    examples = [
        found for path in PAGES for found in re.findall(r"```toml\n(.*?)```", path.read_text(), re.DOTALL)
    ]
    assert examples
    for example in examples:
        (tmp_path / "example.toml").write_text(example)
        assert isinstance(load_settings(tmp_path / "example.toml"), Settings)


def test_the_sql_objects_are_listed_with_their_columns_and_arguments(db):
    migrate(db.database())
    sections = dict(re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", page("sql.md"), flags=re.MULTILINE))
    views = db.sql("""SELECT table_name, array_agg(column_name::text) FROM information_schema.columns
                      WHERE table_schema = 'advisor' AND table_name LIKE 'my\\_%' GROUP BY 1""")
    assert len(views) == 3
    for view, columns in views:
        assert sorted(first_column(sections[f"`advisor.{view}`"])) == sorted(columns)
    functions = db.sql("""SELECT format('advisor.%s(%s)', proname, pg_get_function_arguments(oid))
                          FROM pg_proc WHERE pronamespace = 'advisor'::regnamespace
                            AND has_function_privilege('public', oid, 'EXECUTE')""")
    assert sorted(first_column(sections["Functions"])) == sorted(
        each.replace("::date", "") for (each,) in functions
    )


def test_the_json_fields_of_advice_and_nights_are_listed(shop):
    def keys(value):
        if isinstance(value, dict):
            return set(value).union(*(keys(each) for name, each in value.items() if name != "skipped"))
        return set().union(*map(keys, value)) if isinstance(value, list) else set()

    log = shop.record({ALICE: {BY_CUSTOMER: 30}})
    results = [
        shop.command("advise", "--explain", "--format", "json", log).json,
        shop.night("2027-03-01", log),
    ]
    assert keys(results) | {"subject"} == set(first_column(page("json.md")))


@pytest.mark.parametrize("module", ["advisor.mechanisms", "advisor.client"])
def test_the_python_api_is_listed(module):
    (row,) = re.findall(rf"^\| `{module}` \| (.*?) \|", page("python.md"), flags=re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", row)) == sorted(import_module(module).__all__)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere_and_the_readme_leads_to_every_page():
    for path in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")
        ):
            linked = path.parent / target if target else path
            assert linked.exists(), f"{path.name}: {target}"
            assert not anchor or anchor in anchors(linked), f"{path.name}: {target}#{anchor}"
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [path.name for path in PAGES[1:] if f"(docs/{path.name})" not in readme] == []
