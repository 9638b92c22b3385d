"""Repair a student's notebook before nbgrader marks it.

Nbgrader recognises the cells of an exercise by their metadata alone. A copied cell duplicates that
metadata, which stops the marking of the whole class. A cell that has lost it is passed over, so a
right answer scores nothing. The configuration that `cpcbook init --nbgrader` writes therefore runs
`RepairSubmission` first. Only nbgrader imports this module.
"""

import copy
from pathlib import Path
from typing import Any

from nbformat import NotebookNode
from nbgrader.preprocessors import NbGraderPreprocessor

from cpcbook.publishing import chapters


class RepairSubmission(NbGraderPreprocessor):
    """Apply `repair` to the copy that is marked, and log a warning for each repair."""

    def preprocess(
        self, notebook: NotebookNode, resources: dict[str, Any]
    ) -> tuple[NotebookNode, dict[str, Any]]:
        names = resources["nbgrader"]
        course = self.parent.parent.coursedir  # the parents are the exporter and `Autograde`
        for directory in course.release_directory, course.source_directory:
            folder = course.format_path(directory, ".", names["assignment"])
            path = Path(folder, f"{names['notebook']}.ipynb")
            if path.is_file():
                for message in repair(notebook, chapters.read(path)):
                    self.log.warning("In the notebook of %s, %s", names["student"], message)
                break
        return notebook, resources


def repair(submission: NotebookNode, assignment: NotebookNode) -> list[str]:
    """Give each of the assignment's nbgrader cells exactly one counterpart in the submission.

    No text or code of the student's is changed. Return a description of each repair.
    """
    originals = [cell for cell in assignment.cells if _grade_id(cell)]
    matches = _match(originals, submission.cells)
    messages = []

    for cell in submission.cells:
        if "nbgrader" in cell.metadata and not any(cell is match for match in matches.values()):
            name = _grade_id(cell)
            del cell.metadata["nbgrader"]
            messages.append(f"a copy of the cell {name!r} is treated as an ordinary cell.")

    for original in originals:
        name = _grade_id(original)
        if name in matches:
            if _grade_id(matches[name]) != name:
                messages.append(f"the cell {name!r} had lost its metadata, which was restored.")
            matches[name].metadata["nbgrader"] = copy.deepcopy(original.metadata.nbgrader)
        elif original.metadata.nbgrader["grade"]:
            position = _position_for(original, assignment, submission, matches)
            submission.cells.insert(position, _replacement(original))
            messages.append(f"the cell {name!r} was missing and was added. Please check its mark.")
    return messages


def _grade_id(cell: NotebookNode) -> str:
    return str(cell.metadata.get("nbgrader", {}).get("grade_id", ""))


def _match(originals: list[NotebookNode], cells: list[NotebookNode]) -> dict[str, NotebookNode]:
    """Find the submitted cell that stands for each original, by the best evidence available.

    Jupyter gives a copied cell a new id, so the id tells an original from its copy. Of cells that
    are otherwise equally likely, the last one counts, as it does in nbgrader.
    """
    matches: dict[str, NotebookNode] = {}
    for original in originals:
        name = _grade_id(original)
        free = [cell for cell in cells if not any(cell is match for match in matches.values())]
        named = [cell for cell in free if _grade_id(cell) == name]
        unnamed = [cell for cell in free if not _grade_id(cell)]
        intact = [cell for cell in named if _same_id(cell, original)]
        same_id = [cell for cell in unnamed if _same_id(cell, original)]
        # Only a locked cell is known by its text, since all unanswered cells may read alike.
        is_locked = original.metadata.nbgrader["locked"]
        same_text = [cell for cell in unnamed if is_locked and cell.source == original.source]
        candidates = intact or named or same_id or same_text
        if candidates:
            matches[name] = candidates[-1]
    return matches


def _same_id(cell: NotebookNode, original: NotebookNode) -> bool:
    return "id" in original and cell.get("id") == original.id


def _position_for(
    original: NotebookNode,
    assignment: NotebookNode,
    submission: NotebookNode,
    matches: dict[str, NotebookNode],
) -> int:
    """Return the position of the first submitted cell that should follow a missing one.

    The missing cell goes as late as it can, so that a hidden test follows an answer that the
    student wrote in a cell of their own.
    """
    for later in assignment.cells[assignment.cells.index(original) + 1 :]:
        for position, cell in enumerate(submission.cells):
            if cell is matches.get(_grade_id(later)) or _same_id(cell, later):
                return position
    return len(submission.cells)


def _replacement(original: NotebookNode) -> NotebookNode:
    """Return an empty cell with the original's metadata. Nbgrader refills it if it is a test."""
    cell = copy.deepcopy(original)
    cell.source = ""
    return cell
