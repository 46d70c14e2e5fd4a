"""A printable mapping from formulations' names."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

from chancecvx.analysis.table import Table
from chancecvx.formulations import registry
from chancecvx.reformulation import Side

T = TypeVar("T")

_MEANINGS: dict[Side | None, str] = {
    "inner": "An inner formulation is stricter than the constraint, so its plans are safe.",
    "outer": "An outer formulation is looser than the constraint, so its plans may be unsafe.",
    "unknown": "A side is unknown if the level is met only on the draws that shaped the plan.",
}


def refusal_notes(reasons: Mapping[str, str], verb: str) -> list[str]:
    """One sentence for each reason, however many formulations share it."""
    alike: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        alike.setdefault(reason, []).append(name)
    return [
        f"{'Each of ' * (len(names) > 1)}{', '.join(names)} {verb}: {reason}."
        for reason, names in alike.items()
    ]


def side_notes(sides: Iterable[Side | None]) -> list[str]:
    """What the sides in a table mean."""
    shown = set(sides)
    return [meaning for side, meaning in _MEANINGS.items() if side in shown]


class ByFormulation(Mapping[str, T]):
    """The paper's labels work as keys too."""

    def __init__(self, entries: dict[str, T]) -> None:
        self._entries = entries

    def __getitem__(self, name: str) -> T:
        return self._entries[name if name in self._entries else registry.proper_name(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    @abstractmethod
    def _table(self) -> Table: ...

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
