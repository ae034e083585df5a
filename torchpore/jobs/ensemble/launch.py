"""Starting the processes of an ensemble, or of a scan's blocks, with Lightning Fabric."""

import logging
import multiprocessing
import os
import re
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
from lightning.fabric.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.fabric.strategies import DDPStrategy
from torch.multiprocessing import ProcessExitedException, ProcessRaisedException
from tqdm.auto import tqdm

from torchpore.core.arguments import check_device
from torchpore.core.errors import InputError, TorchporeError

# Processes meet only before the first member and after the last, and members can take days.
_PATIENCE = timedelta(days=30)


def launched_from_outside() -> bool:
    """Whether torchrun or SLURM has already started every process."""
    return TorchElasticEnvironment.detect() or _Slurm().world_size() > 1


def is_first() -> bool:
    """Whether this process is alone, or the first of those that torchrun or SLURM started."""
    return not launched_from_outside() or _outside().global_rank() == 0


def _outside() -> ClusterEnvironment:
    return TorchElasticEnvironment() if TorchElasticEnvironment.detect() else _Slurm()


@contextmanager
def joined(device: str) -> Iterator[Fabric]:
    """This process's Fabric among those that torchrun or SLURM started, however they are spread over nodes."""
    check_device(device)
    environment = _outside()
    strategy = DDPStrategy(cluster_environment=environment, process_group_backend="gloo", timeout=_PATIENCE)
    with _quiet():
        fabric = Fabric(accelerator="cpu", devices=environment.world_size(), strategy=strategy)
        fabric.launch()
    try:
        yield fabric
    finally:
        torch.distributed.destroy_process_group()


def gathered(fabric: Fabric, own: Any) -> list[Any]:
    """What each process has, in every process."""
    parts = [own] * fabric.world_size
    if len(parts) > 1:
        torch.distributed.all_gather_object(parts, own)
    return parts


def own_device(fabric: Fabric, device: str) -> torch.device:
    """A node's processes take in turn the GPUs that they see, which is one where the launcher has bound it."""
    if (first := torch.device(device)).type == "cpu":
        return first
    own = torch.device("cuda", ((first.index or 0) + fabric.local_rank) % torch.cuda.device_count())
    torch.cuda.set_device(own)
    return own


def launch(work: Callable[..., None], *arguments: Any, device: str, devices: int, advice: str = "") -> None:
    """Call ``work(fabric, *arguments)`` in ``devices`` processes on this machine. ``advice`` ends a failure's text."""
    if (first := check_device(device)).type == "cuda":
        check_device(f"cuda:{(first.index or 0) + devices - 1}")
    if devices == 1:
        with _quiet():
            fabric = Fabric(accelerator="cpu", devices=1, plugins=LightningEnvironment())
        work(fabric, *arguments)
        return
    if hasattr(sys, "ps1") or sys.flags.interactive:
        raise InputError("Lightning cannot start processes from a notebook: set devices to 1, or use the command")
    others, port = set(multiprocessing.active_children()), os.environ.get("MASTER_PORT")
    with tempfile.TemporaryDirectory() as folder:
        try:
            with _quiet():
                fabric = Fabric(accelerator="cpu", devices=devices, strategy=_OneMachine(Path(folder, "meeting")))
            fabric.launch(_until_interrupted, work, *arguments)  # type: ignore[arg-type]
        except (ProcessExitedException, ProcessRaisedException) as error:
            cause = str(error).strip().splitlines()[-1]
            raise TorchporeError(re.sub(r"^torchpore\.[\w.]+: ", "", cause) + advice) from None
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
        store = torch.distributed.FileStore(os.fsencode(self.meeting), self.num_processes)  # type: ignore[arg-type]
        torch.distributed.init_process_group("gloo", None, _PATIENCE, self.num_processes, self.local_rank, store)
        super().setup_environment()


class _Slurm(SLURMEnvironment):
    """The tasks of one ``srun`` step, which may be fewer than the job's. A script that has not called it is one."""

    def __init__(self) -> None:  # Lightning's checks are for training, which needs as many tasks on every node
        self.auto_requeue = False

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        pass

    def world_size(self) -> int:
        return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))

    @property
    def main_address(self) -> str:
        nodes = None if "MASTER_ADDR" in os.environ else os.environ.get("SLURM_STEP_NODELIST")
        return self.resolve_root_node_address(nodes) if nodes else super().main_address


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


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back Lightning's start-up notices."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.INFO))
    try:
        yield
    finally:
        logging.disable(before)
