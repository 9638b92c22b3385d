"""What tests and docstring examples share."""

import os

os.environ.setdefault("CPCBOOK_OFFLINE", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import cpcbook as cb
from cpcbook import book

plt.switch_backend("agg")


@pytest.fixture(scope="session")
def iris():
    return cb.Groups.from_frame(cb.datasets.load("iris"), by="species")


@pytest.fixture(autouse=True)
def _examples(doctest_namespace, iris, tmp_path):
    doctest_namespace.update(cb=cb, book=book, np=np, pd=pd, iris=iris, tmp_path=tmp_path)
    yield
    plt.close("all")
