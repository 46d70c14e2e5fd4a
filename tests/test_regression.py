"""The regression baselines: this library's own earlier output, not independent answers."""

import json

import pytest

from benchmarks import regression


@pytest.mark.slow
def test_nothing_has_moved(capsys):
    assert regression.main([]) == 0, capsys.readouterr().out


@pytest.mark.sweep(2)
@pytest.mark.parametrize(
    ("key", "value"),
    [("value", 1.0), ("upper_bound", None), ("master_solves", 99), ("status", "x")],
)
def test_a_change_is_named_and_fails(key, value, tmp_path, monkeypatch, capsys):
    first = next(regression.cases())
    monkeypatch.setattr(regression, "cases", lambda: [first])
    path = tmp_path / "baselines.json"
    regression.main(["--update", "--baselines", str(path)])
    stored = json.loads(path.read_text())
    stored["cases"][f"{first[0]} by exact"][key] = value
    path.write_text(json.dumps(stored))
    assert regression.main(["--baselines", str(path)]) == 1
    assert f"{first[0]} by exact: {key} moved from {value} to" in capsys.readouterr().out
