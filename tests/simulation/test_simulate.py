import re
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest

from advisor.settings import Prices
from advisor.simulation.claims import CLAIMS
from advisor.simulation.figures import FIGURES
from advisor.simulation.population import Scenario
from advisor.simulation.trials import over_costs
from advisor.simulation.use_case import measured_use_case
from tests.support.cli import advisor

TRIALS = 400
# From an independent reproduction with thousands of trials, and about four standard errors of ours.
REPRODUCED = {
    "1": {
        "AddOn over the baseline, 10": (37, 2),
        "AddOn over the baseline, 90": (95, 4),
        "Regret over the baseline, 10": (20, 2),
        "Regret over the baseline, 90": (53, 4),
    },
    "2a": {
        "AddOn's utility over": (1.42, 0.15),
        "Cost at which": (0.57, 0.15),
        "AddOn's share": (47, 3),
    },
    "2b": {
        "Last cost": (4.92, 0.4),
        "AddOn's mean utility, costs up to 3": (5.71, 0.4),
        "Regret's mean utility, costs up to 3": (7.88, 0.3),
        "AddOn's share": (24, 2),
    },
    "2c": {"SubstOn's utility over": (3.2, 0.6)},
    "2d": {"SubstOn's utility over": (2.6, 0.5)},
    "5a": {"SubstOn's utility at": (2.60, 0.16), "Regret's utility at": (1.25, 0.2), "Cost at": (5.0, 1.2)},
    "5b": {
        "SubstOn's utility at": (2.28, 0.16),
        "Regret's utility at": (-0.14, 0.23),
        "Cost at": (12.3, 3.5),
    },
}


@pytest.mark.parametrize("figure", REPRODUCED)
def test_the_claims_agree_with_an_independent_reproduction(figure):
    table = FIGURES[figure].table(TRIALS, 0)
    for opening, (value, noise) in REPRODUCED[figure].items():
        (claim,) = (each for each in CLAIMS if each.figure == figure and each.text.startswith(opening))
        assert float(claim.ours(table).rstrip("%")) == pytest.approx(value, abs=noise), claim.text


@pytest.mark.parametrize(
    ("scenario", "advantage"), [(Scenario(), 0.78), (Scenario(slots=1), 1.29), (Scenario(stay=12), 0.91)]
)
def test_the_ends_of_figure_3_agree_with_it_too(scenario, advantage):
    means = over_costs(scenario, 1000, 0).mean()
    assert means["mechanism_utility"] - means["regret_utility"] == pytest.approx(advantage, abs=0.08)


def test_measured_seconds_and_bytes_become_cents():
    measured = {
        "users": [{"name": "ann", "seconds": 1800}, {"name": "bob", "seconds": 36}],
        "optimizations": [{"size_bytes": 2**29, "build_seconds": 900, "seconds_saved": {"bob": 18}}],
    }
    case = measured_use_case(measured, Prices(Decimal("2.00"), Decimal("0.10")))
    assert case.baseline == pytest.approx((100, 2))
    assert case.offers[0].cost == pytest.approx(50 + 60)
    assert case.offers[0].savings == pytest.approx((0, 1))
    assert "2.00 USD an hour of compute and 0.10 a GB-month" in case.assumptions


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulation") / "new"
    return advisor("simulate", "--trials", 20, "--out", folder, "--format", "json").json


def test_every_figure_gets_a_table_and_plots(everything):
    assert [figure["name"] for figure in everything["figures"]] == sorted([*FIGURES, "1-measured"])
    for figure in everything["figures"]:
        png, svg = (Path(path).read_bytes() for path in figure["plots"])
        assert png.startswith(b"\x89PNG")
        assert b"<!-- Optimum -->" in svg


def test_the_mechanisms_never_lose_and_nothing_beats_the_optimum(everything):
    for figure in everything["figures"]:
        table = pd.read_csv(figure["table"])
        assert table[["mechanism_utility_min", "mechanism_balance_min"]].min(axis=None) >= 0
        assert (table["optimum_utility"] >= table[["mechanism_utility", "regret_utility"]].max(axis=1)).all()
        assert table["regret_balance"].max() <= 0


def test_the_docs_show_every_claim_and_plot(everything):
    docs = Path(__file__).parents[2] / "docs"
    page = (docs / "evaluation.md").read_text("utf-8")
    for claim in everything["claims"]:
        assert f"| {claim['figure']} | {claim['claim']} | {claim['paper'] or ''} |" in page
    shown = re.findall(r"\(images/figure-(.+?)\.png\)", page)
    assert shown == [figure["name"] for figure in everything["figures"]]
    assert all((docs / "images" / f"figure-{name}.png").exists() for name in shown)


def test_a_figure_depends_on_its_seed_and_not_on_the_other_figures(everything, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (together,) = (Path(each["table"]).read_text() for each in everything["figures"] if each["name"] == "2a")
    for seed, same in [(0, True), (1, False)]:
        printed = advisor("simulate", "--figure", "2A", "--trials", 20, "--seed", seed).stdout
        assert (Path("simulation/figure-2a.csv").read_text() == together) == same
        assert "Cost at which Regret starts to lose money" in printed
    assert {path.stem for path in Path("simulation").iterdir()} == {"figure-2a"}


def test_a_number_chooses_all_its_panels_and_one_trial_is_enough(tmp_path):
    result = advisor("simulate", "--figure", 5, "--trials", 1, "--out", tmp_path, "--format", "json").json
    assert [figure["name"] for figure in result["figures"]] == ["5a", "5b"]


def test_an_undefined_claim_has_no_value():
    table = FIGURES["2a"].table(1, 0).assign(regret_utility=0.0, regret_balance=0.0)
    assert [claim.ours(table) for claim in CLAIMS if claim.figure == "2a"][:2] == [None, None]


@pytest.mark.parametrize("option", [("--figure", 6), ("--trials", 0), ("--trials", 10**9), ("--seed", -1)])
def test_a_bad_option_is_refused(option, tmp_path):
    assert option[0] in advisor("simulate", *option, "--out", tmp_path, expect=2).stderr


def test_a_folder_that_cannot_be_made_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    outcome = advisor("simulate", "--out", tmp_path / "file" / "below", expect=2)
    assert outcome.stderr.startswith("Error: Cannot write to")
