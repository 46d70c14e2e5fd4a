"""The code in the README and the manual runs, and their links lead somewhere."""

import re
from pathlib import Path

import pytest
from test_docstrings import PUBLIC

import chancecvx as cc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "notebooks/README.md"]


def steady(output):
    """Without what differs between processors: times, and the last digits of a large value."""
    return re.sub(r"(?<=^effort).*|(?<=,\d{3})\.\d+| +$", "", output, flags=re.M)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(), {}
    for code, shown in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.S):
        exec(code, namespace)
        printed = capsys.readouterr().out
        assert not shown or steady(printed) == steady(shown)
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_manual_names_everything_public():
    api, formulations, reference = (
        (ROOT / "docs" / name).read_text()
        for name in ("api.md", "formulations.md", "reference.rst")
    )
    assert {name.removeprefix("chancecvx.") for name in PUBLIC} <= set(reference.split())
    names = [*cc.__all__, *cc.plots.__all__, *cc.partitions.__all__]
    assert [name for name in names if f"`{name}" not in api] == []
    explained = cc.explain(cc.examples.stabil_rows().problem)
    assert [name for name in explained if f"| `{name}` |" not in formulations] == []
