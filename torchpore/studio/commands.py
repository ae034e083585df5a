"""The commands that predict a sample or the well, from the folder's files and its settings."""

import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

from torchpore.core import values
from torchpore.core.errors import InputError
from torchpore.inference.families import FAMILIES
from torchpore.jobs.command_line import command_line
from torchpore.jobs.commands.predict import Predict
from torchpore.jobs.commands.well import Well
from torchpore.jobs.ensemble.plan import digest
from torchpore.jobs.job import Job
from torchpore.measurements import QUANTITIES
from torchpore.studio.edits import FieldList
from torchpore.studio.table import TABLE, Sample, SampleTable
from torchpore.studio.workspace import Workspace, read_json, write_json

WELL = ".well"
"""The target that is the well. Any other is a sample's id."""
SETTINGS = "studio.json"
_ROCK = ("seed", "model", "micro_permeability", "micro_formation_factor")
_SHARED = (*_ROCK, "quick", "shape", "realisations", "also")
"""The flags of both commands."""
FURTHER = {"displacement": "Relative permeability", "nmr": "NMR", "intrusion": "Mercury intrusion"}
"""What the page offers to measure ``also``. A well takes those that are pooled."""


class Command(NamedTuple):
    """The ``words`` that follow ``torchpore``, and a digest of them and of what they read."""

    words: list[str]
    inputs: str


def result_folder(target: str) -> str:
    """Where a command writes, from the studio's folder."""
    return "well-result" if target == WELL else f"samples/{target}/result"


class Commands:
    """The settings, which are flags as they are typed, and the commands that they make."""

    def __init__(self, space: Workspace, table: SampleTable) -> None:
        self.space, self.table = space, table

    def settings(self) -> dict[str, Any]:
        """The flags that were set, and whether a sample's model should ``honour`` its measured K and F."""
        kept = read_json(self.space.inside(SETTINGS))
        return _checked({"seed": "0"} | (kept if isinstance(kept, dict) else {}))

    def change_settings(self, changes: Mapping[str, Any]) -> None:
        """Set some, or unset those that are empty."""
        with self.space.writing:
            settings = {key: value for key, value in (self.settings() | dict(changes)).items() if value}
            write_json(self.space.inside(SETTINGS), _checked(settings))

    def quick_options(self, sample: Sample) -> dict[str, Any]:
        """The flags of a sample's quick estimate."""
        shared = {key: value for key, value in self.settings().items() if key in _ROCK}
        return shared | _porosity(sample) | {"quick": True}

    def command(self, target: str) -> Command:
        """The command for a sample or the well."""
        settings, job = self.settings(), Job()
        flags = {key: value for key, value in settings.items() if key in _SHARED} | {"out": result_folder(target)}
        self.space.inside(flags["out"])
        if target == WELL:
            samples, name, path = self.table.samples(), "well", TABLE
            if any(row.cells["pictures"] and not row.id for row in self.table.rows):
                raise InputError(f"{TABLE} has a row whose pictures the studio did not list: drop them on the page")
            flags |= {f"{role}_column": heading for role, heading in self.table.columns.items()}
            if pooled := [each for each in flags.pop("also", []) if QUANTITIES[each].pooled]:
                flags["also"] = pooled
            job = Well.from_text(flags | {"table": path, "name": self.space.root.name})
            read: list[Any] = [self.table.depth_unit, [(each.cells, each.others) for each in samples]]
        else:
            samples, name, read = [sample := self.table.sample(target)], "predict", []
            path, flags = sample.cells["pictures"], flags | _porosity(sample) | {"name": sample.cells["name"]}
            for role, unit in (("permeability", "mD"), ("formation_factor", "")):
                if settings.get("honour") and sample.number(role):
                    flags[role] = sample.cells[role] + unit
            job = Predict.from_text(flags)
        read += [FieldList(self.space, each.id).entries() for each in samples]
        words = [*shlex.split(command_line(name, [path], job, seed=int(settings["seed"])))[1:], "--overwrite"]
        return Command(words, digest([words, read]))


def _porosity(sample: Sample) -> dict[str, str]:
    return {"total_porosity": f"{per_cent / 100:.10g}"} if (per_cent := sample.number("porosity")) else {}


def _checked(settings: dict[str, Any]) -> dict[str, Any]:
    for key in settings:
        values.choice(key, (*_SHARED, "honour"))
    values.choice(settings.get("model", "auto"), ("auto", *FAMILIES))
    Predict.from_text({key: value for key, value in settings.items() if key != "honour"})
    return settings
