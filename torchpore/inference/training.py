"""Running a fit under Lightning."""

import itertools
import logging
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import torch

from torchpore.core.arguments import check_count
from torchpore.core.progress import progress_bar
from torchpore.inference.board import Board
from torchpore.io.atomic import PathLike

Step = Callable[[int, Board], Mapping[str, float] | None]


def run_steps(
    step: Step, *, max_iterations: int, log_dir: PathLike | None = None, label: str = "fit"
) -> list[dict[str, float]]:
    """Call ``step(index, board)`` under a Lightning trainer until it returns None, and return its losses.

    The step owns its model, device and optimiser. The trainer runs in this process whatever cluster it finds,
    writes only under ``log_dir``, and leaves the process as it found it.
    """
    max_iterations = check_count(max_iterations, "max_iterations")
    history: list[dict[str, float]] = []
    with ExitStack() as stack:
        board = stack.enter_context(Board(log_dir, label))
        bar = stack.enter_context(progress_bar(label=label, total=max_iterations))
        restore_signals = stack.enter_context(_isolated())
        # Imported here because it takes seconds, and only a fit needs it.
        from lightning.pytorch import LightningModule, Trainer
        from lightning.pytorch.plugins.environments import LightningEnvironment

        class Steps(LightningModule):
            def __init__(self) -> None:
                super().__init__()
                self.automatic_optimization = False

            def configure_optimizers(self) -> None:
                return None

            def on_train_start(self) -> None:
                restore_signals()  # Lightning's handler would turn SIGTERM into an exit with status 0

            def training_step(self, index: int) -> None:
                losses = step(index, board)
                if losses is None:
                    self.trainer.should_stop = True
                    return
                history.append({name: float(value) for name, value in losses.items()})
                board.losses(history[-1], index)
                bar.set_postfix(history[-1], refresh=False)
                bar.update()

        trainer = Trainer(
            accelerator="cpu",
            devices=1,
            plugins=[LightningEnvironment()],
            max_epochs=1,
            barebones=True,
        )
        try:
            trainer.fit(Steps(), itertools.islice(itertools.count(), max_iterations))
        except SystemExit as stop:  # Lightning answers Ctrl-C by ending the interpreter
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise stop.__context__ from None
            raise
    return history


@contextmanager
def _isolated() -> Iterator[Callable[[], None]]:
    """Silence Lightning, and undo what it does to the process. Yields the function that restores signal handlers."""
    from lightning.pytorch import utilities

    rank_zero_only: Any = utilities.rank_zero_only
    main = threading.current_thread() is threading.main_thread()
    handlers: dict[int, Any] = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if main}

    def restore_signals() -> None:
        for number, handler in handlers.items():
            if handler is not None:
                signal.signal(number, handler)

    names = ("lightning.pytorch", "lightning.fabric")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    environment, rank = dict(os.environ), rank_zero_only.rank
    try:
        for logger in levels:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings(), torch.enable_grad():
            warnings.filterwarnings("ignore", module=r"lightning")
            yield restore_signals
    finally:
        restore_signals()
        rank_zero_only.rank = rank
        for logger, level in levels.items():
            logger.setLevel(level)
        os.environ.update({name: value for name, value in environment.items() if name not in os.environ})
