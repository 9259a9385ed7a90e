"""The examples in docstrings run as tests, each in an empty folder."""

import os

# The tests run in parallel processes; BLAS threads on top of those only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["CVAROPT_DEBUG"] = "1"

import numpy as np
import pandas as pd
import pytest

import cvaropt as co


@pytest.fixture(autouse=True)
def _examples(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(co=co, np=np, pd=pd)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
