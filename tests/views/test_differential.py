from advisor.views import rollups
from benchmarks.differential.rounds import Trial


def test_rewritten_queries_give_the_same_rows_names_and_types(db):
    with Trial(db.database()) as trial:
        for seed in range(30):
            trial.round(seed)
    tally = trial.tally
    assert tally.differences == []
    assert tally.rewritten > 350
    assert tally.with_rows > 150
    assert len(tally.kinds) == 4
    assert min(tally.kinds.values()) > 30


def test_a_wrong_rewrite_would_be_seen(db, monkeypatch):
    share = rollups._share
    monkeypatch.setattr(rollups, "_share", lambda *given: ["1.0 * ", *share(*given)])  # only the scale is off
    with Trial(db.database()) as trial:
        for seed in range(12):
            trial.round(seed)
    assert trial.tally.differences
