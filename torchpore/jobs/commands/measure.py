"""``torchpore measure``."""

from typing import Annotated

import torchpore as tp
from torchpore.core import values
from torchpore.core.errors import InputError, LimitError
from torchpore.core.options import Count, File, Written, option
from torchpore.io.atomic import write_text
from torchpore.jobs.job import DEVICE, SEED, Device, Job, Paths, Reply, Seed
from torchpore.jobs.options import MeasureOptions
from torchpore.measurements.options import Selecting, listed
from torchpore.report.results import to_json

_DESCRIBED = ("porosity", "shape", "spacing_m", "segmentation")


class Measure(MeasureOptions, Job):
    """Measure the porosity, permeability, formation factor and more of a scan or an image."""

    unnamed = "paths"
    examples = f"""{listed()}

examples:
  torchpore measure scan.raw --shape 400 400 400 --pore 0 --spacing 5.345um
  torchpore measure slices/ --pore black --spacing 3um --also intrusion tensors --out results
  torchpore measure large.tif --pore black --only statistics --json
  torchpore measure huge.tif --pore black --spacing 2um --block --devices 4"""

    paths: Paths = option("a volume or a section; or slices: a folder, or files", (), metavar="VOLUME")
    out: File = option("also write result.json and report.html in this folder", metavar="DIR")
    block: Annotated[int | None, Written(values.count, "N", "?", "256")] = option(
        "for a scan too large to solve whole: solve blocks up to N voxels wide (256), and join them"
    )
    devices: Count = option("processes that share the blocks (default: 1)")
    device: Device = DEVICE
    seed: Seed = SEED

    def run(self) -> Reply | None:
        if self.block:
            return self._in_blocks(self.block)
        from torchpore.jobs.tasks import measure_files

        if self.devices:
            raise InputError("--devices shares out blocks, so it goes with --block")
        try:
            sheet = measure_files(
                self.paths, self, seed=self.seed, device=self.device, **self.given("out", "overwrite")
            )
        except LimitError as error:
            raise LimitError(f"{error}. For a volume's K and F, --block needs far less") from None
        return Reply(sheet.values, sheet.lines)

    def _in_blocks(self, block: int) -> Reply | None:
        from torchpore.jobs.blocks import measure_blocks
        from torchpore.jobs.command_line import command_line
        from torchpore.jobs.ensemble.launch import is_first
        from torchpore.jobs.folder import RESULT, Folder
        from torchpore.jobs.tasks import REPORT

        for name in self.given("example", "normal", "align", "fixed_frame"):
            raise InputError(f"--block takes the file of a volume as it is: leave out --{name.replace('_', '-')}")
        if not self.paths:
            raise InputError("name the input files")
        folder = Folder(self.out, [REPORT], overwrite=bool(self.overwrite)) if self.out else None
        name = " … ".join(dict.fromkeys([self.paths[0], self.paths[-1]]))
        how = self.reading() | self.settings(Selecting) | self.given("device", "devices")
        sheet = measure_blocks(self.paths if len(self.paths) > 1 else name, block=block, **how)
        if not is_first():
            return None
        described = {"name": name} | {key: sheet[key] for key in _DESCRIBED}
        result = sheet.values | {"seed": self.seed, "inputs": [described], "warnings": sheet.warnings}
        result["settings"] = self.settings(MeasureOptions) | {"block": block}
        lines = {"input": name, **sheet.lines}
        if folder is not None:
            with folder.writing() as scratch:
                write_text(scratch / RESULT, to_json(result) + "\n")
                command = command_line("measure", self.paths, self, seed=self.seed)
                tp.write_report(sheet, scratch / REPORT, names=[name], command=command)
            lines["report"] = str(folder.path / REPORT)
        return Reply(result, lines)
