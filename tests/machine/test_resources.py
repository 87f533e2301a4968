import math
import os
import subprocess
import sys
import time

import pytest

from ftcdft.errors import InputError
from ftcdft.machine import ranks, resources
from ftcdft.machine.stop import Stop

CPUS = set(range(16))
GIB = 2**30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lays out /proc and /sys files for a node with 64 GiB free, outside any allocation."""
    for name in list(os.environ):
        if name.startswith(("SLURM_", "OMP_", "PMI_", "OMPI_")):
            monkeypatch.delenv(name)
    monkeypatch.setattr(resources, "_ROOT", tmp_path)

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    lay_out({"proc/meminfo": f"MemTotal: {128 * 2**20} kB\nMemAvailable:   {64 * 2**20} kB\n"})
    return lay_out


@pytest.mark.parametrize(
    ("text", "size"),
    [("8GB", 8e9), ("8 gb", 8e9), ("8G", 8 * GIB), ("8GiB", 8 * GIB), ("1.5TB", 1.5e12), ("500MB", 5e8)],
)
def test_memory_is_read_with_its_unit(text, size):
    assert resources.parse_memory(text) == size


@pytest.mark.parametrize("text", ["8", "", "GB", "0GB", "-1GB", "8 bananas", "9" * 400 + "GB"])
def test_bad_memory_is_refused(text):
    with pytest.raises(InputError, match="8GB"):
        resources.parse_memory(text)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("3h30m", 12600), ("3H 30min", 12600), ("1.5h", 5400), ("90", 90), ("0.5s", 0.5), ("2-03:30:10", 185410)],
)
def test_times_are_read(text, seconds):
    assert resources.parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "soon", "0s", "-5m", "3h30", "3:30", "5ms"])
def test_bad_or_ambiguous_times_are_refused(text):
    with pytest.raises(InputError, match="3h30m"):
        resources.parse_duration(text)


def test_ranks_share_cpus_only_where_they_overlap(machine):
    halves = [set(range(8)), set(range(8, 16))]
    assert resources.default_threads(CPUS, [CPUS]) == 16
    assert resources.default_threads(CPUS, [CPUS] * 3) == 5
    assert resources.default_threads(CPUS, [CPUS] * 32) == 1
    assert resources.default_threads(halves[0], halves) == 8
    assert resources.default_threads(halves[0], halves * 2) == 4


def test_a_limit_on_an_enclosing_cgroup_v2_holds(machine):
    machine(
        {
            "proc/self/cgroup": "0::/job/step\n",
            "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
            "sys/fs/cgroup/job/step/memory.max": "max\n",
            "sys/fs/cgroup/job/cpu.max": "650000 100000\n",
            "sys/fs/cgroup/job/memory.max": f"{3 * GIB}\n",
        }
    )
    assert resources.default_threads(CPUS, [CPUS]) == 6
    assert resources.default_threads(CPUS, [CPUS] * 2) == 3
    assert resources.default_memory() == 3 * GIB


def test_cgroup_v1_limits_hold_where_a_container_sees_only_its_own(machine):
    machine(
        {
            "proc/self/cgroup": "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n1:name=systemd:/\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "400000\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{5 * GIB}\n",
        }
    )
    assert resources.default_threads(CPUS, [CPUS]) == 4
    assert resources.default_memory() == 5 * GIB
    machine(
        {
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
        }
    )
    assert resources.default_threads(CPUS, [CPUS]) == 16
    assert resources.default_memory() == 64 * GIB


@pytest.mark.parametrize("listed", ["cpu,cpuacct", "cpuacct,cpu"])
@pytest.mark.parametrize("folder", ["cpu,cpuacct", "cpuacct,cpu", "cpu", "linked"])
def test_joined_cgroup_v1_controllers_come_under_any_name(machine, tmp_path, listed, folder):
    machine(
        {
            "proc/self/cgroup": f"3:cpuset:/\n2:{listed}:/job\n",
            f"sys/fs/cgroup/{folder}/job/cpu.cfs_quota_us": "300000\n",
            f"sys/fs/cgroup/{folder}/job/cpu.cfs_period_us": "100000\n",
        }
    )
    if folder == "linked":
        (tmp_path / "sys/fs/cgroup/cpu").symlink_to(folder)
    assert resources.default_threads(CPUS, [CPUS]) == 3


def test_cgroups_are_found_wherever_they_are_mounted(machine):
    machine(
        {
            "proc/self/cgroup": "2:cpuacct,cpu:/docker/abc/job\n0::/job\n",
            "proc/self/mountinfo": "30 25 0:26 /docker/abc /cgroup/time rw shared:9 - cgroup none rw,cpuacct,cpu\n"
            "31 25 0:27 / /cgroup/unified rw - cgroup2 cgroup2 rw\n",
            "cgroup/time/job/cpu.cfs_quota_us": "200000\n",
            "cgroup/time/job/cpu.cfs_period_us": "100000\n",
            "cgroup/unified/job/memory.max": f"{GIB}\n",
        }
    )
    assert (resources.default_threads(CPUS, [CPUS]), resources.default_memory()) == (2, GIB)


def test_windows_is_refused_in_one_line():
    script = (
        "import click, signal, sys; sys.platform = 'win32'; del signal.SIGUSR1;"
        "sys.modules.update(fcntl=None, resource=None); import ftcdft.cli.main as m; m.main()"
    )
    ended = subprocess.run([sys.executable, "-c", script, "run", "si.yaml"], capture_output=True, text=True)
    assert ended.returncode == 1 and ended.stderr.count("\n") == 1 and "WSL" in ended.stderr


@pytest.mark.parametrize(
    ("variables", "threads", "memory"),
    [
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_MEM_PER_NODE": "2048"}, 4, 2 * GIB),
        ({"SLURM_CPUS_ON_NODE": "6", "SLURM_MEM_PER_CPU": "1024"}, 6, 6 * GIB),
        ({"SLURM_MEM_PER_NODE": "0", "OMP_NUM_THREADS": "3,1"}, 3, 64 * GIB),
        ({"OMP_NUM_THREADS": "64"}, 16, 64 * GIB),
        ({"OMP_NUM_THREADS": "many"}, 16, 64 * GIB),
    ],
)
def test_the_allocation_is_followed(machine, monkeypatch, variables, threads, memory):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert (resources.default_threads(CPUS, [CPUS]), resources.default_memory()) == (threads, memory)


def test_the_end_of_a_slurm_allocation_is_the_default_time_limit(machine, monkeypatch):
    assert resources.default_seconds() == math.inf
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 3600))
    assert 3500 < resources.default_seconds() < 3590


def test_a_step_that_would_pass_the_limit_is_not_begun():
    stop = Stop(100)
    assert stop.reason(10) is None
    assert stop.reason(101) == "the time limit"
    stop.request = "SIGTERM"
    assert stop.reason(10) == "SIGTERM"


def test_explicit_resources_win_and_bad_ones_are_refused(machine, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert ranks.share(None, 3, "2GB") == (3, 2 * 10**9)
    assert ranks.share(None) == (1, 64 * GIB)
    for threads, memory in [(0, None), (1.5, None), (1, -1), (1, "lots")]:
        with pytest.raises(InputError):
            ranks.share(None, threads, memory)


def test_a_batch_script_with_many_tasks_is_not_a_launch(machine, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "8")
    monkeypatch.setenv("SLURM_PROCID", "3")
    assert ranks.launch() == (0, 1)
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    assert ranks.launch() == (3, 8)


def test_peak_memory_remembers_freed_memory_but_not_the_parents():
    script = "from ftcdft.machine.resources import peak_memory as p; a = p(); b'x' * 10**8; print(a, p())"
    ballast = b"x" * 10**8
    before, after = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert before < len(ballast) < after < before + 1.1e8
