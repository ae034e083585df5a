"""``torchpore measure``."""

from torchpore.core.options import File, option
from torchpore.jobs.job import DEVICE, SEED, Device, Job, Paths, Reply, Seed
from torchpore.jobs.options import MeasureOptions
from torchpore.measurements.options import listed


class Measure(MeasureOptions, Job):
    """Measure the porosity, permeability, formation factor and more of a scan or an image."""

    unnamed = "paths"
    examples = f"""{listed()}

examples:
  torchpore measure scan.raw --shape 400 400 400 --pore 0 --spacing 5.345um
  torchpore measure slices/ --pore black --spacing 3um --also intrusion tensors --out results
  torchpore measure large.tif --pore black --only statistics --json"""

    paths: Paths = option("a volume or a section; or slices: a folder, or files", (), metavar="VOLUME")
    out: File = option("also write result.json and report.html in this folder", metavar="DIR")
    device: Device = DEVICE
    seed: Seed = SEED

    def run(self) -> Reply:
        from torchpore.jobs.tasks import measure_files

        sheet = measure_files(self.paths, self, seed=self.seed, device=self.device, **self.given("out", "overwrite"))
        return Reply(sheet.values, sheet.lines)
