import shlex

import pandas as pd
import pytest

import cpcbook as cb
from cpcbook.cli import main
from cpcbook.report import command


@pytest.fixture
def saved(tmp_path):
    def saved(content, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False, **options)
        (tmp_path / "f").write_text(content, encoding="utf-8")
        return tmp_path / "f"

    return saved


@pytest.fixture
def follow(capsys, monkeypatch):
    """Run a command that is refused, and then its offer as far as the reading."""

    class Read(Exception):
        pass

    def stop(groups, **_):
        raise Read(groups)

    def follow(path, *options) -> tuple[str, str, cb.Groups]:
        monkeypatch.setattr(command, "analyze", stop)
        assert main(["analyze", str(path), *(options or ["--by", "group"])]) == 2
        *lines, offer = capsys.readouterr().err.splitlines()
        words = shlex.split(offer)
        assert words[:4] == ["Try:", "cpcbook", "analyze", str(path)]
        with pytest.raises(Read) as read:
            main(words[2:])
        return "\n".join(lines), shlex.join(words[4:]), read.value.args[0]

    return follow
