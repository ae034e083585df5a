"""Clusters, containers, full disks and odd paths."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import torch

import torchpore as tp
from torchpore.cli.main import main
from torchpore.core import limits
from torchpore.jobs.ensemble import launch

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Linux hosts")
CONFIG = {"task": "measure", "samples": "a.npy", "only": "porosity", "out": "out"}
COMMAND = [sys.executable, "-m", "torchpore", "run", "c.yaml"]


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.eye(4, dtype=bool))
    Path("c.yaml").write_text("".join(f"{key}: {value}\n" for key, value in CONFIG.items()) + "seeds: 40")


def test_a_batch_script_is_one_process_until_it_calls_srun(monkeypatch):
    for name, value in {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "study", "SLURM_NNODES": "2"}.items():
        monkeypatch.setenv(name, value)
    assert len(tp.run(CONFIG).rows) == 1
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert launch.launched_from_outside()


def test_a_step_of_two_tasks_inside_a_larger_salloc():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    job = {"JOB_NAME": "interactive", "NTASKS": 5, "NNODES": 3, "STEP_NUM_TASKS": 2, "STEP_NODELIST": "127.0.0.1"}
    tasks = []
    for rank in range(2):
        own = job | {"PROCID": rank, "LOCALID": 0, "NODEID": rank}
        variables = {f"SLURM_{name}": str(value) for name, value in own.items()}
        variables |= {"MASTER_PORT": str(port), "GLOO_SOCKET_IFNAME": "lo"}
        tasks.append(subprocess.Popen(COMMAND, env=os.environ | variables, stdout=subprocess.PIPE))
    try:
        first, second = (task.communicate(timeout=300)[0] for task in tasks)
    finally:
        for task in tasks:
            task.kill()
    assert (b"40 finished, 0 failed" in first, second) == (True, b"")


@pytest.mark.parametrize(("seen", "expected"), [(1, [0, 0, 0, 0]), (2, [0, 1, 0, 1]), (4, [0, 1, 2, 3])])
def test_tasks_share_out_the_gpus_that_they_see(monkeypatch, seen, expected):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: seen)
    monkeypatch.setattr(torch.cuda, "set_device", lambda device: None)
    assert [launch.own_device(SimpleNamespace(local_rank=rank), "cuda").index for rank in range(4)] == expected


@pytest.mark.parametrize(("line", "stat"), [("0::/job/step/task", "anon"), ("7:cpu,memory:/job/step", "total_rss")])
def test_the_tightest_limit_above_a_process_counts_less_what_its_other_tasks_hold(monkeypatch, line, stat):
    Path("job/step").mkdir(parents=True)
    Path("job/step/limit").write_text("max")
    Path("job/limit").write_text(str(10**12 + 1000))
    Path("job/memory.stat").write_text(f"file 5\n{stat} {10**12}\n")
    read = Path.read_text
    monkeypatch.setattr(Path, "read_text", lambda path, *rest: line if path.name == "cgroup" else read(path, *rest))
    monkeypatch.setattr(limits, "_CONTAINER_LIMITS", ("limit",))
    assert limits.available_memory() == 1000


def test_a_mapped_file_takes_none_of_the_limit(monkeypatch):
    Path("limit").write_text(str(psutil.Process().memory_info().rss + 10**8))
    monkeypatch.setattr(limits, "_CONTAINER_LIMITS", ("limit",))
    Path("scan.raw").write_bytes(bytes(5 * 10**7))
    before = limits.available_memory()
    assert not (mapped := np.memmap("scan.raw", mode="r"))[::4096].any()
    assert limits.available_memory() > before - mapped.size / 5


def test_torch_out_of_memory_is_one_line_and_a_bug_is_not(monkeypatch, capsys):
    monkeypatch.setattr("torchpore.jobs.tasks.measure", lambda *_, **__: torch.empty(2**60, dtype=torch.uint8))
    assert main(["measure", "a.npy"]) == 1
    assert capsys.readouterr().err.startswith("torchpore: error: out of memory")
    monkeypatch.setattr("torchpore.jobs.tasks.measure", lambda *_, **__: torch.ones(2) @ torch.ones(3))
    with pytest.raises(RuntimeError):
        main(["measure", "a.npy"])


def test_a_read_only_install_and_home():
    """Files stand where the caches would go, which stops root too."""
    shutil.copytree(Path(tp.__file__).parent, "torchpore", ignore=shutil.ignore_patterns("__pycache__"))
    for source in list(Path("torchpore").rglob("__init__.py")):
        source.with_name("__pycache__").touch()
    kept = {name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    Path("scratch").mkdir()
    variables = kept | {"HOME": str(Path("a.npy").absolute()), "TMPDIR": str(Path("scratch").absolute())}
    code = "import numba, torchpore.morphology.thinning as module; print(module.__file__)"
    output = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True, check=True).stdout
    assert os.fsdecode(output).startswith(str(Path.cwd()))
    assert not list(Path("scratch").glob("numba*"))


def test_a_full_disk_stops_an_ensemble_in_one_line_and_it_resumes():
    import resource

    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    done = subprocess.run(COMMAND, preexec_fn=fill, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert "cannot write the log" in done.stderr
    assert 0 < tp.run("c.yaml").resumed < 40


def test_names_that_are_not_utf_8(capsys):
    good, bad = (os.fsdecode(name) for name in (b"gr\xe8s.npy", b"cass\xe9.npy"))
    shutil.copy("a.npy", good)
    Path(bad).write_text("no array")
    with pytest.warns(tp.TorchporeWarning, match="1 of 2 members failed"):
        tp.run(CONFIG | {"samples": [good, bad], "mask": good})
    assert r"gr\xe8s.npy,0,ok" in Path("out/results.csv").read_text("utf-8")
    with pytest.warns(tp.TorchporeWarning):
        assert tp.run("out/config.yaml").resumed == 1
    assert main(["measure", good, "--only", "porosity", "--out", f"{good}.out"]) == 0
    with pytest.raises(tp.TorchporeError, match="UTF-8"):
        tp.run(CONFIG, out=f"{bad}.out")


def test_a_tilde_is_the_home_folder_wherever_a_file_is_written(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    rock = tp.Medium(np.eye(4, dtype=bool), "1um")
    for suffix in ("tif", "mhd", "raw", "npz", "vti", "png"):
        assert tp.write(rock, f"~/{suffix}.{suffix}").is_file()
    assert tp.save(rock, "~/a.tp").is_file()
    assert main(["measure", "~/mhd.mhd", "--only", "porosity", "--out=~/measured"]) == 0
    tp.run(CONFIG, out="~/study")
    assert {"measured", "study"} <= {path.name for path in Path("home").iterdir()}
    assert not Path("~").exists()
    assert tp.save(rock, "~no such user.tp").is_file()
