"""The output folder of ``measure`` and ``predict``, written whole or not at all."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torchpore.core.errors import InputError
from torchpore.io.atomic import PathLike, check_writable, write_text
from torchpore.io.storage import save
from torchpore.io.write import write
from torchpore.jobs.sources import MODEL_SUFFIX
from torchpore.jobs.tasks import Outcome
from torchpore.report.results import to_json

RESULT, REPORT, VOLUME, MODEL = "result.json", "report.html", "volume.tif", f"model{MODEL_SUFFIX}"
FILES = {"measure": (REPORT, RESULT), "predict": (VOLUME, MODEL, REPORT, RESULT)}


def check_folder(path: PathLike, task: str, *, overwrite: bool) -> Path:
    """The folder, unless it cannot be written or holds a file that the task would replace. Call it before long work."""
    folder = Path(path).expanduser()
    for name in reversed(FILES[task]):
        check_writable(folder / name, overwrite=overwrite)
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"cannot write in {nearest}: {error.strerror}") from None
    return folder


def write_folder(outcome: Outcome, result: Mapping[str, Any], path: PathLike, *, overwrite: bool) -> Path:
    """Write a task's files. Other files in the folder are left alone."""
    task = "measure" if outcome.prediction is None else "predict"
    folder = check_folder(path, task, overwrite=overwrite)
    scratch = (folder if folder.is_dir() else folder.parent) / f".torchpore-{uuid.uuid4().hex[:12]}"
    try:
        scratch.mkdir(parents=True)
        _write_files(outcome, result, scratch)
        check_folder(folder, task, overwrite=overwrite)
        if not os.path.lexists(folder):
            scratch.rename(folder)
        else:
            # The result goes first and comes back last, so a folder that has one is complete.
            (folder / RESULT).unlink(missing_ok=True)
            for name in FILES[task]:
                (scratch / name).replace(folder / name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return folder


def _write_files(outcome: Outcome, result: Mapping[str, Any], folder: Path) -> None:
    from torchpore.report.page import write_report

    prediction = outcome.prediction
    write_text(folder / RESULT, to_json(result) + "\n")
    if prediction is not None:
        write(prediction.volume, folder / VOLUME)
        save(prediction.model, folder / MODEL)
    write_report(
        outcome.medium if prediction is None else prediction,
        folder / REPORT,
        photographs=[item.photograph() for item in outcome.inputs],
        names=[item.name for item in outcome.inputs],
        measurements=outcome.further,
        warnings=outcome.warnings,
    )
