"""Progress bars for a terminal and for Jupyter. Importing this module imports tqdm."""

from threading import RLock
from typing import Any

from tqdm import tqdm

_WIDTH, _BLOCK = 20, 4
_COUNTED = "{desc} |{bar:20}| {n}/{total} [{elapsed}]{postfix}"
_UNCOUNTED = "{desc} |{sweep}| [{elapsed}]{postfix}"


class Bar(tqdm):
    """Where the amount of work is not known, a block sweeps to and fro."""

    monitor_interval = 0  # a thread of tqdm's own would outlive the call

    def __init__(self, title: str, delay: float) -> None:
        super().__init__(desc=title, delay=delay, leave=False, miniters=0)

    @property
    def format_dict(self) -> dict[str, Any]:
        fields, room = super().format_dict, _WIDTH - _BLOCK
        place = abs((int(4 * fields["elapsed"]) + room) % (2 * room) - room)
        sweep = (" " * place + "=" * _BLOCK).ljust(_WIDTH)
        return fields | {"sweep": sweep, "bar_format": _COUNTED if self.total else _UNCOUNTED}


# tqdm's own lock is one of multiprocessing's, and making it would fix the user's start method.
Bar.set_lock(RLock())


class NotebookBar(Bar):
    """One output that is updated in place. Unlike tqdm's own, it needs no widgets."""

    _output: Any = None

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        from IPython.display import display

        text = str(self) if msg is None else msg
        shown = {"text/plain": text} if text else {}
        if self._output is not None:
            self._output.update(shown, raw=True)
        elif text:
            self._output = display(shown, raw=True, display_id=True)
        return False  # or tqdm would write a carriage return to stderr

    def clear(self, nolock: bool = False) -> None:
        """Printed lines go to an output of their own."""
