import os
import sys

# The tests run in parallel processes; BLAS threads on top of those only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["CVAROPT_DEBUG"] = "1"

from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process: cli("risk", path) gives .code, .out and .err."""
    from cvaropt.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cvaropt", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err)

    return run
