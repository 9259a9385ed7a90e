import subprocess
import sys

import pytest

import cvaropt as co
from cvaropt._base import memory

VERSIONS = {
    "0::/batch/job": ("memory.max", "memory.current", "inactive_file"),
    "4:memory:/batch/job": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_active_file"),
}


@pytest.mark.parametrize("folder", ["", "batch", "batch/job"])
@pytest.mark.parametrize("group", VERSIONS)
def test_a_container_has_what_all_its_processes_leave(group, folder, tmp_path, monkeypatch):
    limit, used, cached = VERSIONS[group]
    (tmp_path / "batch/job").mkdir(parents=True)
    (tmp_path / "cgroup").write_text(group)
    (tmp_path / folder / limit).write_text("4000000000\n")
    (tmp_path / folder / used).write_text("3950000000\n")
    (tmp_path / folder / "memory.stat").write_text(f"anon 3900000000\n{cached} 50000000\n")
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", (str(tmp_path / limit),))
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "cgroup")
    memory.check_memory(9e7, "A simulation", "")
    with pytest.raises(co.InputError, match="0.1 GB is available"):
        memory.check_memory(11e7, "A simulation", "")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_ulimit_counts(kind):
    script = (
        "import resource; from cvaropt._base.memory import check_memory;"
        f"resource.setrlimit(resource.{kind}, (10**9, 10**9)); check_memory(1e9, 'It', '')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError: It needs about 1.0 GB" in done.stderr
