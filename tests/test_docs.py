"""The code in the README and the manual runs, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

import chancecvx as cc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys):
    text, namespace = page.read_text(), {}
    for code, shown in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.S):
        exec(code, namespace)
        printed = capsys.readouterr().out
        assert not shown or printed == shown
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_manual_names_everything_public():
    api, formulations = (
        (ROOT / "docs" / name).read_text() for name in ("api.md", "formulations.md")
    )
    names = [*cc.__all__, *cc.plots.__all__, *cc.partitions.__all__]
    assert [name for name in names if f"`{name}" not in api] == []
    explained = cc.explain(cc.examples.stabil_rows().problem)
    assert [name for name in explained if f"| `{name}` |" not in formulations] == []
