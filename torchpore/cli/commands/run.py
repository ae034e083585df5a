"""``torchpore run``."""

import argparse
from pathlib import Path

from torchpore.cli import options
from torchpore.cli.output import emit

HELP = "Run or resume an ensemble over samples, parameters and seeds, from a YAML config."
EXAMPLES = """a config:
  task: predict             # or measure, or generate
  samples: sections/        # each image is a sample
  pore: blue                # any flag of the task is a key
  spacing: 2.6um
  seeds: 3
  sweep:
    method: [stokes, watershed]
  out: runs/well-7"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("config", metavar="CONFIG", help="a YAML file")
    parser.add_argument("--out", metavar="DIR", help="the folder for the results, in place of the config's")
    parser.add_argument(
        "--overwrite", action="store_true", help="drop finished members that the config does not ask for"
    )
    parser.add_argument("--device", help="cpu, cuda or cuda:N, in place of the config's")
    parser.add_argument(
        "--devices", type=options.count, metavar="N", help="processes to start, in place of the config's"
    )
    parser.add_argument("--seed", type=int, help="run this one seed, in place of the config's seeds")
    options.add_printing(parser)


def run(args: argparse.Namespace) -> int:
    """Run the config. The status is 1 if any member failed."""
    from torchpore.jobs.experiment import run_experiment
    from torchpore.jobs.yaml_file import read_yaml

    flags = options.settings(args, ("out", "device", "devices", "seed"))
    if "experiment" in (config := read_yaml(args.config)):
        run_experiment(Path(args.config), config, flags)
        return 0
    from torchpore.jobs.ensemble.run import run as run_ensemble

    seeds = [flags.pop("seed")] if "seed" in flags else None
    ensemble = run_ensemble(args.config, **flags, seeds=seeds, overwrite=args.overwrite)
    if not ensemble.primary:
        return 0
    folder, failed = Path(ensemble.folder), len(ensemble.failed)
    done = len(ensemble.rows) - failed
    lines = {
        "members": f"{done} finished" + f" ({ensemble.resumed} earlier)" * bool(ensemble.resumed) + f", {failed} failed"
    }
    names = {"table": "results.csv", "means": "summary.csv", "plot": "porosity_permeability.png"}
    lines |= {label: str(folder / name) for label, name in names.items() if (folder / name).exists()}
    lines["log"] = f'tensorboard --logdir "{folder / "tensorboard"}"'
    emit(
        args, {"folder": folder, "resumed": ensemble.resumed, "rows": ensemble.rows, "summary": ensemble.summary}, lines
    )
    return bool(failed)
