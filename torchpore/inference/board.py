"""What a fit tells TensorBoard."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from torchpore.core.correlation import Correlation
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium
from torchpore.io.atomic import PathLike


class Board:
    """Writes to a new folder ``log_dir/<label>_<n>``; without a ``log_dir`` it does nothing."""

    def __init__(self, log_dir: PathLike | None, label: str) -> None:
        self._writer: Any = None
        if log_dir is not None:
            from torch.utils.tensorboard import SummaryWriter  # slow to import

            self._writer = SummaryWriter(str(_new_folder(Path(log_dir), label.replace(" ", "_"))))

    @property
    def active(self) -> bool:
        """Whether anything is written: check it before computing something only to log it."""
        return self._writer is not None

    def losses(self, values: Mapping[str, float], step: int) -> None:
        """Log named numbers."""
        for name, value in values.items() if self.active else ():
            self._writer.add_scalar(name, value, step)

    def curves(self, name: str, curves: Mapping[str, Correlation], step: int) -> None:
        """Log named curves as one picture."""
        if not self.active:
            return
        from matplotlib.figure import Figure

        figure = Figure(figsize=(5, 3.5), layout="constrained")
        axes = figure.subplots()
        for label, curve in curves.items():
            scale, unit = (1e6, "µm") if curve.unit == "m" else (1, "voxel")
            axes.plot(scale * curve.lags.cpu().numpy(), curve.values.detach().cpu().numpy(), label=label)
            axes.set(xlabel=f"lag ({unit})", ylabel=name)
        axes.legend()
        self._writer.add_figure(name, figure, step, close=False)

    def slices(self, name: str, medium: Medium, step: int) -> None:
        """Log a section, or the middle slice of a volume, with pore in black."""
        if self.active:
            pore = medium.pore if medium.ndim == 2 else medium.pore[len(medium.pore) // 2]
            self._writer.add_image(name, 1 - pore[:1024, :1024].detach().float().cpu(), step, dataformats="HW")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.active:
            self._writer.close()


def _new_folder(parent: Path, label: str) -> Path:
    try:
        parent.mkdir(parents=True, exist_ok=True)
        for folder in (parent / f"{label}_{number}" for number in itertools.count()):
            try:
                folder.mkdir()
                break
            except FileExistsError:
                continue
    except OSError as error:
        raise InputError(f"cannot write logs in {parent} ({error.strerror}): name another log_dir") from None
    return folder
