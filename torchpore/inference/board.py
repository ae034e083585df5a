"""The steps of a fit, with their progress bar and their log for TensorBoard."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import torch

from torchpore.core.errors import InputError
from torchpore.core.medium import Medium
from torchpore.core.progress import progress_bar
from torchpore.io.atomic import PathLike


class Board:
    """Counts the ``steps`` of a loop, and logs them to a new folder ``log_dir/<label>_<n>`` if there is a ``log_dir``.

    Check ``active`` before computing something only to log it.
    """

    def __init__(self, label: str, steps: int, log_dir: PathLike | None) -> None:
        self.active, self._step = log_dir is not None, 0
        if log_dir is not None:
            from lightning.fabric.loggers import TensorBoardLogger  # slow to import

            folder = _new_folder(Path(log_dir).expanduser(), label)
            self._logger: Any = TensorBoardLogger(folder.parent, name=folder.name, version="")
        self._bar = progress_bar(range(steps), label=label)

    def __iter__(self) -> Iterator[int]:
        for step in self._bar:
            self._step = step
            yield step

    def losses(self, values: Mapping[str, float]) -> None:
        """Show and log named numbers."""
        self._bar.set_postfix(dict(itertools.islice(values.items(), 2)), refresh=False)
        if self.active:
            self._logger.log_metrics(values, self._step)

    def curves(self, name: str, lags: torch.Tensor, curves: Mapping[str, torch.Tensor], unit: str) -> None:
        """Log named curves as one picture."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(5, 3.5), layout="constrained")
        axes, (scale, symbol) = figure.subplots(), (1e6, "µm") if unit == "m" else (1, unit)
        for label, values in curves.items():
            axes.plot(scale * lags.cpu().numpy(), values.detach().cpu().numpy(), label=label)
        axes.set(xlabel=f"lag ({symbol})", ylabel=name)
        axes.legend()
        self._logger.experiment.add_figure(name, figure, self._step, close=False)

    def slices(self, medium: Medium) -> None:
        """Log a section, or the middle slice of a volume, with pore in black."""
        pore = medium.pore if medium.ndim == 2 else medium.pore[len(medium.pore) // 2]
        picture = 1 - pore[:1024, :1024].detach().float().cpu()
        self._logger.experiment.add_image("sample", picture, self._step, dataformats="HW")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()
        if self.active:
            self._logger.finalize("success")


def _new_folder(parent: Path, label: str) -> Path:
    for folder in (parent / f"{label}_{number}" for number in itertools.count()):
        try:
            folder.mkdir(parents=True)
            break
        except OSError as error:
            if not folder.exists():
                raise InputError(f"cannot write logs in {parent} ({error.strerror}): name another log_dir") from None
    return folder
