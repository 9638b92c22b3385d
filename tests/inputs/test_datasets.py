import hashlib
import itertools
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from logging.handlers import BufferingHandler

import numpy as np
import pooch
import pytest
from support import load

import cpcbook as cb
from cpcbook.inputs.download import fetch

CONTENT = b"a small file"
HASH = hashlib.sha256(CONTENT).hexdigest()


@pytest.mark.parametrize(
    ("name", "columns", "counts"),
    [
        ("turtles", 4, {"male": 24, "female": 24}),
        ("microtus", 9, {"multiplex": 43, "subterraneus": 46, "unknown": 199}),
        ("swiss_soldiers", 7, {"male": 200, "female": 59}),
        ("banknotes", 7, {"genuine": 100, "forged": 100}),
    ],
)
def test_group_sizes_are_the_papers(name, columns, counts):
    frame = load(name)
    assert frame.shape[1] == columns
    assert list(frame.iloc[:, 0].value_counts(sort=False).items()) == list(counts.items())


def test_the_reconstruction_follows_its_stated_rule():
    widths = ["sepal_width", "petal_width"]
    original = load("iris").iloc[50:].reset_index(drop=True)[["species", *widths]]

    def moved(shifts):
        frame = original.copy()
        frame.loc[:3, "petal_width"] += shifts[0]
        frame.loc[50:52, "sepal_width"] += shifts[1]
        return frame

    candidates = map(moved, itertools.product(np.arange(5, 16) / 10, repeat=2))
    best = min(
        candidates,
        key=lambda f: abs(cb.cpc_test(cb.Groups.from_frame(f, "species")).statistic - 4.788),
    )
    bundled = load("iris_modified")
    np.testing.assert_allclose(bundled[widths], best[widths])
    assert bundled.index[bundled["moved"]].tolist() == [0, 1, 2, 3, 50, 51, 52]


@pytest.fixture
def url(tmp_path, monkeypatch):
    (tmp_path / "file.bin").write_bytes(CONTENT)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("CPCBOOK_OFFLINE", "0")
    monkeypatch.setattr("time.sleep", lambda seconds: None)  # pooch's pause before a retry
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("CPCBOOK_DATA", raising=False)
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}/file.bin"
        server.shutdown()


def test_a_download_is_cached(url, monkeypatch):
    assert fetch(url, HASH).read_bytes() == CONTENT
    monkeypatch.setenv("CPCBOOK_OFFLINE", "1")
    assert fetch(url, HASH).parent.name == "cache"


def test_a_damaged_copy_in_the_cache_is_replaced_but_never_used(url, monkeypatch):
    fetch(url, HASH).write_bytes(b"damaged")
    monkeypatch.setenv("CPCBOOK_OFFLINE", "1")
    with pytest.raises(cb.DatasetUnavailable, match="CPCBOOK_OFFLINE"):
        fetch(url, HASH)
    monkeypatch.setenv("CPCBOOK_OFFLINE", "0")
    assert fetch(url, HASH).read_bytes() == CONTENT


def test_a_download_logs_nothing_and_leaves_the_users_folder_alone(url, tmp_path, monkeypatch):
    log = BufferingHandler(capacity=100)
    monkeypatch.setattr(pooch.get_logger(), "handlers", [log])
    folder = tmp_path / "empty"
    folder.mkdir()
    monkeypatch.setenv("CPCBOOK_DATA", str(folder))
    assert fetch(url, HASH).parent.name == "cache"
    assert not log.buffer and not list(folder.iterdir())


@pytest.mark.parametrize(("failures", "arrives"), [(2, True), (3, False)])
def test_a_busy_server_is_asked_again_and_logging_is_left_alone(
    failures, arrives, url, monkeypatch
):
    serve, answers = SimpleHTTPRequestHandler.do_GET, [503] * failures
    monkeypatch.setattr(
        SimpleHTTPRequestHandler,
        "do_GET",
        lambda self: self.send_error(answers.pop()) if answers else serve(self),
    )
    monkeypatch.setattr(pooch.get_logger(), "level", 5)
    if arrives:
        assert fetch(url, HASH).read_bytes() == CONTENT
    else:
        with pytest.raises(cb.DatasetUnavailable):
            fetch(url, HASH)
    assert not answers
    assert pooch.get_logger().level == 5 and not pooch.get_logger().filters


def test_failures_say_what_to_download_and_where(url, monkeypatch):
    with pytest.raises(cb.DatasetUnavailable, match=f"wrong SHA-256.*{url}.*CPCBOOK_DATA"):
        fetch(url, "0" * 64)
    with pytest.raises(cb.DatasetUnavailable, match="download failed"):
        fetch(url + "x", HASH)
    monkeypatch.setenv("CPCBOOK_OFFLINE", "1")
    with pytest.raises(cb.DatasetUnavailable, match="CPCBOOK_OFFLINE"):
        fetch(url, HASH)


def test_the_users_folder_comes_first_and_is_checked(url, tmp_path, monkeypatch):
    monkeypatch.setenv("CPCBOOK_DATA", str(tmp_path))
    assert fetch(url, HASH) == tmp_path / "file.bin"
    (tmp_path / "file.bin").write_bytes(b"edited")
    with pytest.raises(cb.DatasetUnavailable, match="wrong SHA-256"):
        fetch(url, HASH)
    assert (tmp_path / "file.bin").read_bytes() == b"edited"
