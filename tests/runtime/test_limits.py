"""Limits as the kernel shows them, on made-up files."""

import math

import psutil
import pytest

from varoi.runtime import limits, memory, threads

VERSION_2 = {
    "proc/self/cgroup": "0::/slurm/job/step\n",
    "proc/self/mountinfo": "30 2 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw\n",
    "cg/slurm/job/step/memory.max": "max\n",
    "cg/slurm/job/step/cpu.max": "max 100000\n",
    "cg/slurm/job/memory.max": "1000\n",
    "cg/slurm/job/memory.current": "700\n",
    "cg/slurm/job/memory.stat": "anon 400\nactive_file 100\ninactive_file 200\n",
    "cg/slurm/cpu.max": "250000 100000\n",
    "cg/other/memory.max": "1\n",
}
VERSION_1 = {  # a container that sees its own branch as the root
    "proc/self/cgroup": "4:memory:/docker/a/job\n2:cpu,cpuacct:/docker/a\n0::/\n",
    "proc/self/mountinfo": "3 2 0:2 /docker/a /cg/memory rw - cgroup cgroup rw,memory\n"
    "4 2 0:3 /docker/a /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct\n",
    "cg/memory/memory.limit_in_bytes": "9223372036854771712\n",
    "cg/memory/job/memory.limit_in_bytes": "1000\n",
    "cg/memory/job/memory.usage_in_bytes": "700\n",
    "cg/memory/job/memory.stat": "inactive_file 1\ntotal_inactive_file 300\n",
    "cg/cpu/cpu.cfs_quota_us": "125000\n",
    "cg/cpu/cpu.cfs_period_us": "50000\n",
}


@pytest.mark.parametrize(
    ("files", "expected"),
    [(VERSION_2, (600, 2.5)), (VERSION_1, (600, 2.5)), ({}, (math.inf, math.inf))],
)
def test_cgroups(tmp_path, files, expected):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (limits.cgroup_room(tmp_path), limits.cgroup_cores(tmp_path)) == expected


@pytest.mark.skipif(not psutil.LINUX, reason="others do not count the data segment")
@pytest.mark.parametrize(("name", "part"), [("AS", "vms"), ("DATA", "data")])
def test_ulimit(monkeypatch, name, part):
    most = getattr(psutil.Process().memory_info(), part) + 1e8
    monkeypatch.setattr(limits, "ulimit", lambda asked: most if asked == name else math.inf)
    assert memory.available_bytes() == pytest.approx(1e8, rel=0.2)


def test_a_quota_limits_the_threads_unless_they_are_asked_for(monkeypatch):
    monkeypatch.setattr(threads, "_quota", lambda _: 0.5)
    monkeypatch.delenv("VAROI_THREADS", raising=False)
    assert threads.thread_count() == 1
    monkeypatch.setenv("VAROI_THREADS", "3")
    assert threads.thread_count() == 3
