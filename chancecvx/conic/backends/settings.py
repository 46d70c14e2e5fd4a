"""What a solver is asked for, whichever it is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Settings:
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    """The user's, which override ours."""
    verbose: bool = False
    tuned: bool = True
    """Whether to use our settings, rather than the solver's own."""
    gap: float = 1e-7
    """The relative gap at which an integer solver may stop."""
    nodes: int | None = None
    """The most that HiGHS may search."""
