"""Execute the notebooks with this interpreter, and fail if any cell does."""

import argparse
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

AT_ONCE = 2
SECONDS_A_CELL = 300


def execute(path: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    # With no directories to search, the only kernel is this interpreter's own.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(
        notebook, kernel, timeout=SECONDS_A_CELL, record_timing=False, coalesce_streams=True
    )
    # A batch run's MPLBACKEND would keep the figures out of the outputs.
    environment = {k: v for k, v in os.environ.items() if k != "MPLBACKEND"}
    environment["TQDM_DISABLE"] = "1"  # or a slow machine would store empty outputs
    environment.setdefault("OPENBLAS_NUM_THREADS", "1")
    with TemporaryDirectory() as sockets:
        if os.name == "posix":  # two kernels that start together can pick the same TCP port
            kernel.transport, kernel.ip = "ipc", str(Path(sockets, "kernel"))
        return client.execute(cwd=str(path.parent), env=environment, cleanup_kc=True)


def check(path: Path, write: bool) -> bool:
    started = time.monotonic()
    try:
        notebook = execute(path)
    except Exception as error:  # the other notebooks should still run
        print(f"{path.name} failed:\n{error}", file=sys.stderr, flush=True)
        return False
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    if warnings := "".join(output.text for output in outputs if output.get("name") == "stderr"):
        print(f"{path.name} wrote to stderr:\n{warnings}", file=sys.stderr, flush=True)
        if write:
            print("It was not saved: outputs must hold no warnings.", file=sys.stderr, flush=True)
            return False
    if write:
        nbformat.write(notebook, path)
    print(f"{path.name}: {time.monotonic() - started:.0f} s", flush=True)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all of them")
    parser.add_argument("--write", action="store_true", help="save the new outputs")
    arguments = parser.parse_args()
    paths = arguments.notebooks or sorted(Path(__file__).parent.glob("*.ipynb"))
    with ThreadPoolExecutor(AT_ONCE) as pool:
        passed = list(pool.map(partial(check, write=arguments.write), paths))
    return 0 if passed and all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
