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

# Only this chapter needs a download. In any other notebook, a missing data set is a failure.
MAY_BE_SKIPPED = "03_allometry"
STATUSES = ("passed", "failed", "skipped")


class Execution(NamedTuple):
    """An executed notebook, one of the `STATUSES`, and the reason if it did not pass."""

    notebook: NotebookNode
    status: str
    reason: str = ""


def run(names: Sequence[str], settings: Mapping[str, str], out: Path, jobs: int = 1) -> int:
    """Execute the named chapters, or all if none is named, and write the results into `out`.

    This is `cpcbook run`, and `settings` holds the parameters as they were typed. All arguments
    are checked before any chapter runs. Return the exit status.
    """
    check_count("--jobs", jobs)
    paths = _chosen_paths(names)
    notebooks = {path: chapters.read(path) for path in paths}
    parameters = _parameters_by_notebook(settings, notebooks)
    targets = {path: _target(path, paths, out) for path in paths}
    for target in targets.values():
        _check_replaceable(target, paths)
    for target in targets.values():
        target.parent.mkdir(parents=True, exist_ok=True)

    def run_one(path: Path) -> tuple[Execution, float]:
        start = time.perf_counter()
        execution = execute(notebooks[path], parameters[path], path.stem, progress=jobs == 1)
        execution.notebook.metadata["cpcbook"] = {
            "status": execution.status,
            "cells": chapters.fingerprint(execution.notebook),
        }
        chapters.write(execution.notebook, targets[path])
        return execution, time.perf_counter() - start

    # Threads suffice, since each only waits for its own kernel.
    parallel = Parallel(jobs, backend="threading", return_as="generator", pre_dispatch="all")
    results = parallel(delayed(run_one)(path) for path in paths)
    statuses = []
    for number, path in enumerate(paths, 1):
        print(f"[{number}/{len(paths)}] {path.stem}", flush=True)
        if _script_differs(path, notebooks[path]):
            print("      Its .py file differs, and the notebook is what runs. See `make outputs`.")
        execution, seconds = next(results)
        outcome = f"      {execution.status} in {seconds:.0f} s. {execution.reason}"
        print(outcome.rstrip(), flush=True)
        statuses.append(execution.status)
    counts = ", ".join(f"{statuses.count(status)} {status}" for status in STATUSES)
    print(f"Chapters: {counts}. The executed notebooks are in {out}.")
    return int("failed" in statuses)


def _chosen_paths(names: Sequence[str]) -> list[Path]:
    """Return each named notebook once, however many names it was given by."""
    if not names:
        return chapters.all_chapters()
    paths = [chapters.find_chapter(name) for name in names]
    return list({path.resolve(): path for path in paths}.values())


def _parameters_by_notebook(
    settings: Mapping[str, str], notebooks: Mapping[Path, NotebookNode]
) -> dict[Path, dict[str, Any]]:
    """Give each notebook the settings that it declares, and refuse a setting that none declares."""
    declared = {path: parameters_of(notebook) for path, notebook in notebooks.items()}
    known_names = sorted({name for parameters in declared.values() for name in parameters})
    for name in settings:
        if name not in known_names:
            known = ", ".join(known_names) or "no parameters"
            raise InputError(f"Unknown parameter {name!r}. The chosen notebooks take {known}.")

    values: dict[Path, dict[str, Any]] = {path: {} for path in notebooks}
    for path, parameters in declared.items():
        for name, text in settings.items():
            if name in parameters:
                values[path][name] = convert(name, text, parameters[name])
    return values


def _target(path: Path, paths: Sequence[Path], out: Path) -> Path:
    """Return where a notebook's executed copy goes.

    Notebooks of the same name keep the folders that tell them apart, so that a/hw.ipynb and
    b/hw.ipynb go to out/a and out/b. Letter case is ignored, as some file systems ignore it.
    """
    namesakes = [other for other in paths if other.name.lower() == path.name.lower()]
    common_folder = os.path.commonpath([Path(os.path.abspath(other)).parent for other in namesakes])
    return out / Path(os.path.abspath(path)).relative_to(common_folder)


def _check_replaceable(target: Path, sources: Sequence[Path]) -> None:
    """Refuse to replace a file, unless an earlier run wrote it and nobody has edited it since."""
    if not target.exists():
        return
    existing = chapters.read(target)
    recorded = existing.metadata.get("cpcbook", {}).get("cells")
    is_unedited = recorded == chapters.fingerprint(existing)
    is_source = any(target.samefile(source) for source in sources)
    if is_source or not is_unedited:
        raise InputError(
            f"{target} is not the unedited output of an earlier run, and would be "
            "overwritten. Move it, or choose another folder with --out."
        )


def _script_differs(path: Path, notebook: NotebookNode) -> bool:
    if not path.with_suffix(".py").exists():
        return False
    return chapters.content(chapters.read_script(path)) != chapters.content(notebook)


class _CurrentInterpreter(AsyncKernelManager):
    """Start a kernel in this interpreter, whatever other python3 kernel the user has installed."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))


def execute(
    notebook: NotebookNode, parameters: Mapping[str, Any], name: str, progress: bool = True
) -> Execution:
    """Run one notebook in the caller's working directory, stopping at its first error."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    # Papermill needs a description of the kernel, which a notebook made by a script may lack.
    kernel = chapters.KERNEL | notebook.metadata.get("kernelspec", {})
    notebook.metadata["kernelspec"] = NotebookNode(kernel)
    show_progress = progress and sys.stderr.isatty()
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.ipynb"), Path(folder, "out.ipynb")
        chapters.write(notebook, source)
        try:
            papermill.execute_notebook(
                source,
                target,
                dict(parameters),
                kernel_name="python3",
                language="python",
                kernel_manager_class=_CurrentInterpreter,
                extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
                request_save_on_cell_execute=False,
                progress_bar={"desc": name, "leave": False} if show_progress else False,
            )
        except papermill.PapermillExecutionError as error:
            if error.ename == "DatasetUnavailable" and name == MAY_BE_SKIPPED:
                return _skipped(chapters.read(target), error.evalue)
            return Execution(chapters.read(target), "failed", f"{error.ename}: {error.evalue}")
        except RuntimeError as error:
            return Execution(notebook, "failed", f"The kernel died: {error}")
        return Execution(chapters.read(target), "passed")


def _skipped(notebook: NotebookNode, download_error: str) -> Execution:
    """Replace papermill's error banners with a note that names the sections that did not run."""
    chapters.leave_out(notebook, "papermill-error-cell-tag")
    raised = [bool(cell.metadata.papermill.exception) for cell in notebook.cells]
    stop = raised.index(True)
    interrupted = _section_titles(notebook.cells[:stop])[-1:]
    not_reached = _section_titles(notebook.cells[stop:])
    titles = [title for title in interrupted + not_reached if title != "References"]
    left_out = "; ".join(titles) or "the rest"
    reason = f"The chapter ran as far as its download. Left out: {left_out}. {download_error}"
    notebook.cells[stop].outputs = [nbformat.v4.new_output("stream", name="stdout", text=reason)]
    return Execution(notebook, "skipped", reason)


def _section_titles(cells: Sequence[NotebookNode]) -> list[str]:
    markdown = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    return re.findall("^## (.*)", markdown, re.MULTILINE)
