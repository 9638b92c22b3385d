import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from cpcbook.cli import main

PAGE = (Path(__file__).parents[2] / "docs" / "lecturers.md").read_text(encoding="utf-8")
(SCRIPT,) = (code for code in re.findall("```python\n(.*?)```", PAGE, re.S) if "secret" in code)


def draw(folder, monkeypatch, secret=None):
    folder.mkdir(exist_ok=True)
    monkeypatch.chdir(folder)
    if secret:
        Path("secret.txt").write_text(secret)
    exec(SCRIPT, {})
    return pd.read_csv("answer_key.csv", index_col="student")


def test_the_models_follow_from_the_secret_and_are_all_different(tmp_path, monkeypatch):
    first, again, other = (draw(tmp_path / name, monkeypatch) for name in "aab")
    pd.testing.assert_frame_equal(first, again)
    assert len({*first["true"], *other["true"]}) == 2 * len(first)


def test_the_key_answers_the_task_and_the_command_does_not(tmp_path, monkeypatch, capsys):
    key = draw(tmp_path, monkeypatch, "fixed for the test")
    ratio, low, high, true, least, most = key.loc["s01"]
    rows = pd.read_csv("s01.csv", index_col="group")
    a, b = rows.eval("x + 2 * y").groupby("group").var()
    np.testing.assert_allclose(ratio, a / b)
    angles = np.linspace(0, np.pi, 2000)
    variances = (rows @ np.array([np.cos(angles), np.sin(angles)])).groupby("group").var()
    ratios = variances.loc["a"] / variances.loc["b"]
    np.testing.assert_allclose([least, most], [ratios.min(), ratios.max()], rtol=1e-3)
    np.testing.assert_allclose(stats.f.cdf([ratio / high, ratio / low], 79, 79), [0.025, 0.975])
    assert 1e-4 < stats.f.cdf(ratio / true, 79, 79) < 1 - 1e-4
    assert main(["analyze", "s01.csv", "--by", "group", "--json"]) == 0
    printed = np.array(re.findall(r"\d+\.\d+", capsys.readouterr().out), dtype=float)
    assert printed.size and not np.isclose(printed[:, None], [ratio, 1 / ratio, low, high]).any()
