"""``torchpore run``."""

from pathlib import Path

import torchpore as tp
from torchpore.core.options import Count, File, Switch, Text, Whole, option
from torchpore.jobs.job import Job, Place, Reply


class Run(Job):
    """Run or resume an ensemble over samples, parameters and seeds, from a YAML config."""

    unnamed = "config"
    examples = """a config:
  task: predict             # or measure, or generate
  samples: sections/        # each image is a sample
  pore: blue                # any flag of the task is a key
  spacing: 2.6um
  seeds: 3
  sweep:
    method: [stokes, watershed]
  out: runs/well-7"""

    config: Place = option("a YAML file", ..., metavar="CONFIG")
    out: File = option("the folder for the results, in place of the config's", metavar="DIR")
    overwrite: Switch = option("drop finished members that the config does not ask for", False)
    device: Text = option("cpu, cuda or cuda:N, in place of the config's", metavar="DEVICE")
    devices: Count = option("processes to start, in place of the config's")
    seed: Whole = option("run this one seed, in place of the config's seeds")
    encoding: Text = option("the config's encoding, such as shift_jis (default: UTF-8 or Windows-1252)")

    def run(self) -> Reply | None:
        from torchpore.jobs.experiment import run_experiment
        from torchpore.jobs.yaml_file import read_yaml

        if "experiment" in (config := read_yaml(self.config, encoding=self.encoding)):
            run_experiment(Path(self.config), config, self.given("out", "device", "devices", "seed"))
            return None
        seeds = None if self.seed is None else [self.seed]
        done = tp.run(self.config, seeds=seeds, **self.given("out", "device", "devices", "overwrite", "encoding"))
        folder, failed, earlier = Path(done.folder), len(done.failed), f" ({done.resumed} earlier)" * bool(done.resumed)
        lines = {"members": f"{len(done.rows) - failed} finished{earlier}, {failed} failed"}
        names = {"table": "results.csv", "means": "summary.csv", "plot": "porosity_permeability.png"}
        lines |= {label: str(folder / name) for label, name in names.items() if (folder / name).exists()}
        lines["log"] = f'tensorboard --logdir "{folder / "tensorboard"}"'
        result = {"folder": folder, "resumed": done.resumed, "rows": done.rows, "summary": done.summary}
        return Reply(result, lines, bool(failed)) if done.primary else None
