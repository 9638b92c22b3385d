"""Execute chapters through papermill."""

import logging
import os
import re
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
import papermill
from joblib import Parallel, delayed
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode

from cpcbook.errors import InputError, check_count
from cpcbook.publishing import chapters
from cpcbook.publishing.parameters import convert, parameters_of

MAY_BE_SKIPPED = "03_allometry"
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


class Execution(NamedTuple):
    """An executed notebook; `status` is "passed", "skipped" or "failed"."""

    notebook: NotebookNode
    status: str
    reason: str = ""


class _OwnKernel(AsyncKernelManager):
    """Start this interpreter, whatever other python3 kernel the user has installed."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))


def execute(
    notebook: NotebookNode, parameters: Mapping[str, Any], name: str, progress: bool = True
) -> Execution:
    """Run a notebook in the caller's working directory."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.ipynb"), Path(folder, "out.ipynb")
        # Papermill and its parameter cell need these, which a script-made notebook may lack.
        notebook.metadata["kernelspec"] = NotebookNode(
            _KERNEL | notebook.metadata.get("kernelspec", {})
        )
        chapters.write(notebook, source)
        status, reason = "passed", ""
        try:
            papermill.execute_notebook(
                source,
                target,
                dict(parameters),
                kernel_name="python3",
                language="python",
                kernel_manager_class=_OwnKernel,
                extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
                request_save_on_cell_execute=False,
                progress_bar=progress and sys.stderr.isatty() and {"desc": name, "leave": False},
            )
        except papermill.PapermillExecutionError as error:
            if error.ename == "DatasetUnavailable" and name == MAY_BE_SKIPPED:
                return _as_far_as_it_ran(chapters.read(target), error.evalue)
            status, reason = "failed", f"{error.ename}: {error.evalue}"
        except RuntimeError as error:
            return Execution(notebook, "failed", f"The kernel died: {error}")
        return Execution(chapters.read(target), status, reason)


def _as_far_as_it_ran(notebook: NotebookNode, why: str) -> Execution:
    """Put a note that names the sections left out in place of papermill's error banners."""
    cells = [c for c in notebook.cells if "papermill-error-cell-tag" not in chapters.tags(c)]
    stop = next(i for i, cell in enumerate(cells) if cell.metadata.papermill.exception)
    headings = [
        (i, heading)
        for i, cell in enumerate(cells)
        if cell.cell_type == "markdown"
        for heading in re.findall("^## (.*)", cell.source, re.MULTILINE)
    ]
    begun = [heading for i, heading in headings if i < stop]
    left_out = [*begun[-1:], *(heading for i, heading in headings if i > stop)]
    named = "; ".join(heading for heading in left_out if heading != "References") or "the rest"
    reason = f"It ran as far as its download. Left out: {named}. {why}"
    cells[stop].outputs = [nbformat.v4.new_output("stream", name="stdout", text=reason)]
    notebook.cells = cells
    return Execution(notebook, "skipped", reason)


def run(names: Sequence[str], settings: Mapping[str, str], out: Path, jobs: int = 1) -> int:
    """Execute chapters (all, if none is named) into `out`. Return the exit status."""
    check_count("--jobs", jobs)
    found = {path.resolve(): path for path in map(chapters.find_chapter, names)}
    paths = list(found.values()) or chapters.all_chapters()
    notebooks = {path: chapters.read(path) for path in paths}
    targets = _targets(paths, out)
    parameters = _distribute(settings, notebooks)
    for path in paths:
        _check_target(targets[path], paths)
    for target in targets.values():
        target.parent.mkdir(parents=True, exist_ok=True)

    def run_one(path: Path) -> tuple[Execution, float]:
        start = time.perf_counter()
        done = execute(notebooks[path], parameters[path], path.stem, progress=jobs == 1)
        cells = chapters.fingerprint(done.notebook)
        done.notebook.metadata["cpcbook"] = {"status": done.status, "cells": cells}
        chapters.write(done.notebook, targets[path])
        return done, time.perf_counter() - start

    # Threads suffice, since each only waits for its own kernel.
    parallel = Parallel(jobs, backend="threading", return_as="generator", pre_dispatch="all")
    results = parallel(delayed(run_one)(path) for path in paths)
    statuses = []
    for number, path in enumerate(paths, 1):
        print(f"[{number}/{len(paths)}] {path.stem}", flush=True)
        if path.with_suffix(".py").exists() and (
            chapters.content(chapters.read_script(path)) != chapters.content(notebooks[path])
        ):
            print("      Its .py file differs; running the notebook. See `make outputs`.")
        done, seconds = next(results)
        print(f"      {done.status} in {seconds:.0f} s. {done.reason}".rstrip(), flush=True)
        statuses.append(done.status)
    counts = ", ".join(f"{statuses.count(s)} {s}" for s in ("passed", "failed", "skipped"))
    print(f"Chapters: {counts}. The executed notebooks are in {out}.")
    return int("failed" in statuses)


def _distribute(
    settings: Mapping[str, str], notebooks: Mapping[Path, NotebookNode]
) -> dict[Path, dict[str, Any]]:
    """Give each chapter the settings that it knows, and refuse one that none knows."""
    known = {path: parameters_of(notebook) for path, notebook in notebooks.items()}
    names = sorted({name for own in known.values() for name in own})
    for name in settings:
        if name not in names:
            raise InputError(f"Unknown parameter {name!r}. Known here: {', '.join(names)}.")
    return {
        path: {
            name: convert(name, text, own[name]) for name, text in settings.items() if name in own
        }
        for path, own in known.items()
    }


def _targets(paths: Sequence[Path], out: Path) -> dict[Path, Path]:
    """Name each notebook's result. Notebooks of one name keep the folders that tell them apart."""
    targets = {}
    for path in paths:
        twins = [other.absolute() for other in paths if other.name.lower() == path.name.lower()]
        folders = [Path(os.path.normpath(twin)).parent for twin in twins]
        own = Path(os.path.normpath(path.absolute()))
        targets[path] = out / own.relative_to(os.path.commonpath(folders))
    return targets


def _check_target(target: Path, sources: Sequence[Path]) -> None:
    """Replace only what an earlier run wrote and nobody has edited since."""
    if target.exists():
        existing = chapters.read(target)
        untouched = existing.metadata.get("cpcbook", {}).get("cells") == chapters.fingerprint(
            existing
        )
        if any(map(target.samefile, sources)) or not untouched:
            raise InputError(
                f"{target} is not the unedited output of an earlier run, and would be "
                "overwritten. Move it, or choose another folder with --out."
            )
