import json
import sys

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import cpcbook as cb
from cpcbook import book
from cpcbook.cli import main
from cpcbook.publishing import chapters

DEFAULTS = """
alpha = 0.05
n = 3
log = False
name = "a"
sizes = [1, 2]
cutoff: float = None
columns: list = None
"""


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(source, name="mine.ipynb"):
        cells = [new_code_cell(DEFAULTS, metadata={"tags": ["parameters"]}), new_code_cell(source)]
        kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
        nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), name)
        return name

    return write


def test_values_get_their_defaults_type_in_this_environments_kernel(
    notebook, tmp_path, monkeypatch
):
    decoy = tmp_path / "kernels" / "python3"
    decoy.mkdir(parents=True)
    (decoy / "kernel.json").write_text(
        json.dumps({"argv": ["false"], "language": "python", "display_name": "x"})
    )
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    name = notebook("import sys; print([alpha, n, log, name, sizes, cutoff, columns, sys.prefix])")
    values = {
        "alpha": "1e-3",
        "n": "1e3",
        "log": "true",
        "name": "007",
        "sizes": "[4, 5]",
        "cutoff": "2",
        "columns": "a b,c",
    }
    assert main(["run", name, *(word for pair in values.items() for word in ("-p", *pair))]) == 0
    printed = chapters.read(tmp_path / "build" / name).cells[-1].outputs[0].text
    assert printed == f"{[0.001, 1000, True, '007', [4, 5], 2.0, ['a b', 'c'], sys.prefix]}\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["4", "-p", "alhpa", "0.1"], "Unknown parameter 'alhpa'"),
        (["4", "-p", "seed", "1.5"], "seed must be a whole number"),
        (["closed"], "04_closed_test"),
        (["4", "--jobs", "0"], "--jobs must be"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(arguments, message, tmp_path, capsys):
    assert main(["run", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_only_chapter_3_may_be_skipped_and_a_failure_stops_nothing_else(notebook, capsys):
    missing = "import cpcbook; raise cpcbook.DatasetUnavailable('no network')"
    assert main(["run", notebook(missing), notebook("1", "fine.ipynb")]) == 1
    assert "1 passed, 1 failed, 0 skipped" in capsys.readouterr().out
    assert main(["run", notebook(missing, "03_allometry.ipynb")]) == 0
    assert "no network" in capsys.readouterr().out


def test_a_run_replaces_its_own_output_but_nobodys_work(notebook, tmp_path, capsys):
    name = notebook("1")
    assert main(["run", name, "--out", "."]) == 2
    assert main(["run", name]) == main(["run", name]) == 0
    edited = chapters.read(tmp_path / "build" / name)
    edited.cells[-1].source = "my work"
    chapters.write(edited, tmp_path / "build" / name)
    assert main(["run", name]) == 2
    assert "would be overwritten" in capsys.readouterr().err


def test_notebooks_of_one_name_both_keep_their_result(notebook, tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        notebook(f"print('from {folder}')", f"{folder}/hw.ipynb")
    assert main(["run", "a/hw.ipynb", "b/hw.ipynb", "./b/../a/hw.ipynb"]) == 0
    for folder in "ab":
        executed = chapters.read(tmp_path / "build" / folder / "hw.ipynb")
        assert executed.cells[-1].outputs[0].text == f"from {folder}\n"


def test_two_jobs_run_at_once_and_report_in_order(notebook, tmp_path, capsys):
    waiting = notebook(
        "import os, time\n"
        "for _ in range(600):\n"
        "    if os.path.exists('build/second.ipynb'): break\n"
        "    time.sleep(0.1)\n"
        "print(os.path.exists('build/second.ipynb'))",
        "first.ipynb",
    )
    assert main(["run", waiting, notebook("1 / 0", "second.ipynb"), "--jobs", "2"]) == 1
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[:4]] == ["[1/2]", "passed", "[2/2]", "failed"]
    assert chapters.read(tmp_path / "build" / waiting).cells[-1].outputs[0].text == "True\n"


def test_a_notebook_with_magics_and_without_a_kernel_runs(tmp_path):
    parameters = new_code_cell("%precision 3\n!echo\nn = 1", metadata={"tags": ["parameters"]})
    nbformat.write(
        new_notebook(cells=[parameters, new_code_cell("print(n + 1)")]), tmp_path / "n.ipynb"
    )
    assert (
        main(["run", str(tmp_path / "n.ipynb"), "-p", "n", "4", "--out", str(tmp_path / "o")]) == 0
    )
    assert chapters.read(tmp_path / "o" / "n.ipynb").cells[-1].outputs[0].text == "5\n"


def test_offline_chapter_3_teaches_the_crabs_and_says_what_is_left_out(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("CPCBOOK_OFFLINE", "1")
    for name in "CPCBOOK_DATA", "XDG_CACHE_HOME", "HOME":
        monkeypatch.setenv(name, str(tmp_path))
    assert main(["run", "3", "--out", str(tmp_path)]) == 0
    assert "Left out: The voles; " in capsys.readouterr().out
    with pytest.warns(cb.DataWarning, match="only part of its chapter"):
        kept = book.collect([tmp_path / "03_allometry.ipynb"])
    assert "crab_rates" in kept and "vole_rates" not in kept


def test_init_keeps_a_students_work(tmp_path):
    mine = tmp_path / "04_closed_test.ipynb"
    mine.write_text("my work")
    assert main(["init", str(tmp_path), "--student"]) == 0
    assert mine.read_text() == "my work"
    assert len(list(tmp_path.glob("*.ipynb"))) == len(chapters.all_chapters())
    assert '"solution"' not in (tmp_path / "02_plr_decomposition.ipynb").read_text(encoding="utf-8")
