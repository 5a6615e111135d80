"""A job's limits, from mock files of Linux's control groups."""

import os
import types

import pytest

from hoi_jax._core import memory

GB, NO_LIMIT = 10**9, 9223372036854771712
JOB = "slurm/uid_1/job_7"

# What /proc/self/cgroup says, the files under /sys/fs/cgroup, and the right gigabytes and cores.
JOBS = {
    "no groups": (None, {}, 512, 64),
    "no limits": ("0::/a", {"a/memory.max": "max", "a/cpu.max": "max 100000"}, 512, 64),
    "SLURM, version 1": (
        f"5:memory:/{JOB}/step_0\n3:cpu,cpuacct:/\n1:name=systemd:/other\n0::/",
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            f"memory/{JOB}/memory.limit_in_bytes": 4 * GB,
            f"memory/{JOB}/step_0/memory.limit_in_bytes": NO_LIMIT,
            "memory/other/memory.limit_in_bytes": GB,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
        4,
        64,
    ),
    "memory.high": ("0::/a/b", {"a/memory.high": 4 * GB, "a/b/memory.max": 8 * GB}, 4, 64),
    "Docker, version 2": ("0::/", {"memory.max": 2 * GB, "cpu.max": "200000 100000"}, 2, 2),
    "Docker, version 1": (
        "3:cpu,cpuacct:/docker/abc",
        {"cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000},
        512,
        1,
    ),
}


@pytest.mark.parametrize("membership, files, gigabytes, cores", JOBS.values(), ids=JOBS)
def test_a_job_plans_for_its_own_share(tmp_path, monkeypatch, membership, files, gigabytes, cores):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    if membership:
        (tmp_path / "membership").write_text(f"{membership}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_core_quotas", memory._core_quotas.__wrapped__)
    node = types.SimpleNamespace(total=512 * GB)
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: node)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (memory.host_memory.__wrapped__(), memory.host_cores()) == (gigabytes * GB, cores)
