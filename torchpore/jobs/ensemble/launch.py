"""Starting an ensemble's processes with Lightning Fabric."""

import logging
import multiprocessing
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import torch
from lightning.fabric import Fabric
from lightning.fabric.plugins.environments import LightningEnvironment, SLURMEnvironment, TorchElasticEnvironment
from lightning.fabric.strategies import DDPStrategy
from torch.multiprocessing import ProcessExitedException
from tqdm.auto import tqdm

from torchpore.core.arguments import check_device
from torchpore.core.errors import InputError, TorchporeError

# Processes meet only before the first member and after the last, and members can take days.
_PATIENCE = timedelta(days=30)


def launched_from_outside() -> bool:
    """Whether torchrun or SLURM has already started every process."""
    return TorchElasticEnvironment.detect() or (SLURMEnvironment.detect() and _slurm_tasks() > 1)


@contextmanager
def joined(device: str) -> Iterator[Fabric]:
    """This process's Fabric among those that torchrun or SLURM started."""
    variable = os.environ.get
    if TorchElasticEnvironment.detect():
        world, here = int(os.environ["WORLD_SIZE"]), int(os.environ["LOCAL_WORLD_SIZE"])
        environment: Any = TorchElasticEnvironment()
    else:
        world, nodes = _slurm_tasks(), int(variable("SLURM_STEP_NUM_NODES") or variable("SLURM_NNODES") or 1)
        if world % nodes or "SLURM_NTASKS_PER_NODE" not in os.environ:
            raise InputError("Lightning needs the same number of tasks on every node: give SLURM --ntasks-per-node")
        here, environment = world // nodes, SLURMEnvironment(auto_requeue=False)
    strategy = DDPStrategy(cluster_environment=environment, process_group_backend="gloo", timeout=_PATIENCE)
    with _quiet():
        fabric = Fabric(**_hardware(device, here), num_nodes=world // here, strategy=strategy)
        fabric.launch()
    try:
        yield fabric
    finally:
        torch.distributed.destroy_process_group()


def launch(work: Callable[..., None], *arguments: Any, device: str, devices: int) -> None:
    """Call ``work(fabric, *arguments)`` in ``devices`` processes on this machine, and wait for them."""
    if devices == 1:
        with _quiet():
            fabric = Fabric(**_hardware(device, 1), plugins=LightningEnvironment())
        work(fabric, *arguments)
        return
    if hasattr(sys, "ps1") or sys.flags.interactive:
        raise InputError("Lightning cannot start processes from a notebook: set devices to 1, or use `torchpore run`")
    others, port = set(multiprocessing.active_children()), os.environ.get("MASTER_PORT")
    with tempfile.TemporaryDirectory() as folder:
        try:
            with _quiet():
                fabric = Fabric(**_hardware(device, devices), strategy=_OneMachine(Path(folder, "meeting")))
            fabric.launch(_until_interrupted, work, *arguments)  # type: ignore[arg-type]
        except ProcessExitedException as error:
            raise TorchporeError(f"{error}. Finished members are kept: run the same config to resume") from None
        finally:
            for child in set(multiprocessing.active_children()) - others:
                child.terminate()
                child.join()
            if port is None:
                os.environ.pop("MASTER_PORT", None)


class _OneMachine(DDPStrategy):
    """Spawned processes that meet through a file and talk over loopback, so that no port opens to the network."""

    def __init__(self, meeting: Path) -> None:
        super().__init__(cluster_environment=_NoPort(), process_group_backend="gloo", start_method="spawn")
        self.meeting = meeting

    def setup_environment(self) -> None:
        if sys.platform != "win32":
            os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
        torch.distributed.init_process_group(
            "gloo", self.meeting.as_uri(), _PATIENCE, world_size=self.num_processes, rank=self.local_rank
        )
        super().setup_environment()


class _NoPort(LightningEnvironment):
    @property
    def main_port(self) -> int:
        return 0


def _until_interrupted(fabric: Fabric, work: Callable[..., None], *arguments: Any) -> None:
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a terminated process would leak
    try:
        work(fabric, *arguments)
    except KeyboardInterrupt:  # the parent reports it, once
        os._exit(130)
    torch.distributed.destroy_process_group()


def _hardware(device: str, processes: int) -> dict[str, Any]:
    resolved = check_device(device)
    if resolved.type == "cpu":
        return {"accelerator": "cpu", "devices": processes}
    first = resolved.index or 0
    check_device(f"cuda:{first + processes - 1}")
    return {"accelerator": "cuda", "devices": list(range(first, first + processes))}


def _slurm_tasks() -> int:
    """The tasks of this ``srun`` step; a batch script that has not called ``srun`` is one process."""
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back Lightning's start-up notices."""
    loggers = [logging.getLogger(name) for name in ("lightning.fabric", "lightning.pytorch")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
