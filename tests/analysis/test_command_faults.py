"""Unusual files, folders, levels and interruptions get an answer or a clear refusal."""

import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from support import load

import cpcbook as cb
from cpcbook.cli import main
from cpcbook.estimate.scatter import SCATTERS
from cpcbook.inference.local import METHODS
from cpcbook.report import command, page

QUICK = ["--by", "species", "--method", "chi2"]


@pytest.fixture
def path(tmp_path):
    load("iris").to_csv(tmp_path / "iris.csv", index=False)
    return str(tmp_path / "iris.csv")


def test_details_add_the_pairs_and_the_other_tests(path, capsys):
    assert main(["analyze", path, "--by", "species"]) == 0
    brief = capsys.readouterr().out
    assert main(["analyze", path, "--by", "species", "--details"]) == 0
    full = capsys.readouterr().out
    assert full.split("\n\n")[:4] == brief.split("\n\n")[:4]
    for words in "Box's M is 146.7", "versicolor : virginica", "p-values, selects model VEV":
        assert words in " ".join(full.split()) and words not in brief


@pytest.mark.skipif(not os.path.isdir("/proc/self"), reason="needs a folder that nobody can write")
def test_a_folder_that_cant_be_written_is_refused_before_the_analysis(path, capsys, monkeypatch):
    monkeypatch.delattr(command, "analyze")
    assert main(["analyze", path, *QUICK, "--report", "/proc/self/out.html"]) == 2
    assert "Nothing can be written in the folder" in capsys.readouterr().err


def test_a_report_that_fails_late_doesnt_cost_the_answer(path, tmp_path, capsys, monkeypatch):
    def full_disk(summary):
        raise OSError("No space left on device")

    monkeypatch.setattr(page, "page", full_disk)
    assert main(["analyze", path, *QUICK, "--report", str(tmp_path / "out.html")]) == 2
    out, err = capsys.readouterr()
    assert out.startswith("The groups differ") and "No space left" in err


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_file_name_that_isnt_utf8_gets_a_report(path, tmp_path):
    odd, report = tmp_path / os.fsdecode(b"fl\xf6r.csv"), tmp_path / "out.html"
    os.rename(path, odd)
    assert main(["analyze", str(odd), *QUICK, "--report", str(report)]) == 0
    assert "r.csv" in report.read_text(encoding="utf-8")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_during_the_imports_prints_no_traceback(path, tmp_path):
    # This stand-in for pandas is interrupted while it is being imported.
    (tmp_path / "pandas.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\n")
    search_path = os.pathsep.join([str(tmp_path), *sys.path])
    done = subprocess.run(
        [sys.executable, "-m", "cpcbook", "analyze", path, *QUICK],
        env=os.environ | {"PYTHONPATH": search_path},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (-signal.SIGINT, b"")


def test_importing_the_package_leaves_ctrl_c_alone():
    code = (
        "import signal; before = signal.getsignal(signal.SIGINT); import cpcbook; "
        "assert signal.getsignal(signal.SIGINT) is before"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_tiny_level_is_blamed_and_not_the_variables(path, iris, capsys):
    assert main(["analyze", path, "--by", "species", "--alpha", "0.000001"]) == 2
    message = capsys.readouterr().err
    assert "larger alpha" in message and "--method chi2" in message and "components" not in message
    assert main(["analyze", path, *QUICK, "--alpha", "0.000001"]) == 0
    with pytest.raises(cb.InputError, match="too small"):
        cb.analyze(iris, alpha=1e-320)


def test_matrices_of_enormous_samples_get_an_answer():
    groups = cb.Groups.from_covariances([np.diag([2, 1]), np.diag([4, 2])], [10**9, 10**9])
    summary = cb.analyze(groups)
    assert (
        summary.advised.selected == "VEE"
        and "is 2.0 (95% confidence interval 2.0 to 2.0)" in " ".join(str(summary).split())
    )


def test_the_help_explains_every_method_and_scatter(capsys):
    with pytest.raises(SystemExit):
        main(["analyze", "--help"])
    words = re.findall(r"\w+", capsys.readouterr().out)
    assert {*METHODS, *SCATTERS} <= set(words)
