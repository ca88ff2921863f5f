from decimal import Decimal

import pytest

from advisor.errors import InputError
from advisor.settings import Account, Settings
from advisor.settings_file import load_settings

CLEAN = """[prices]
compute_per_hour = "2.50"
storage_per_gb_month = 0.1

[accounts."Équipe"]
roles = ["zoë", "ana"]
monthly_cap = 40
"""


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "advisor.toml"
    path.write_bytes(text.encode(encoding))
    return load_settings(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_amounts_are_exact_however_the_file_was_saved(tmp_path, encoding, line_end):
    settings = load(tmp_path, CLEAN.replace("\n", line_end), encoding)
    assert settings.prices.compute_per_hour == Decimal("2.5")
    assert settings.prices.storage_per_gb_month == Decimal("0.1")
    assert settings.accounts == {"Équipe": Account(("zoë", "ana"), Decimal(40))}


def test_only_the_default_file_may_be_absent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_settings() == Settings()
    with pytest.raises(InputError, match="No such file"):
        load_settings(tmp_path / "other.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[prices]\ncompute_per_huor = "1"', 'Did you mean "compute_per_hour"'),
        ("[price]", 'Did you mean "prices"'),
        ('mechanism = "auto"', r"belongs under \[market\]"),
        ('[market]\nsettle = "never"', '"period" or "exit"'),
        ('[prices]\ncompute_per_hour = "1,50"', "decimal point"),
        ("[prices]\ncompute_per_hour = -1", "not negative"),
        ("[prices]\ncompute_per_hour = nan", "must be an amount"),
        ("[prices]\ncompute_per_hour = 0", "above 0"),
        ("[locks]\nattempts = 1.5", "whole number"),
        ("[trials]\ntime_budget_seconds = true", "number above 0"),
        ('[views]\nusers = "finance"', "a list of names"),
        ('[accounts.a]\nroles = ["x"]\n[accounts.b]\nroles = ["x"]', "only one"),
        ("[accounts.a]", "has no roles"),
        ("[prices", "not valid TOML"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load(tmp_path, CLEAN, "latin-1")
