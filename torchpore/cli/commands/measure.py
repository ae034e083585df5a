"""``torchpore measure``."""

import argparse

from torchpore.cli import options
from torchpore.cli.output import emit
from torchpore.jobs.settings import MEASURING, TASKS

HELP = "Measure the porosity, permeability, formation factor and more of a scan or an image."
EXAMPLES = f"""{options.measurement_list()}

examples:
  torchpore measure scan.raw --shape 400 400 400 --pore 0 --spacing 5.345um
  torchpore measure slices/ --pore black --spacing 3um --also intrusion tensors --out results
  torchpore measure large.tif --pore black --only statistics --json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument(
        "paths", nargs="+", metavar="VOLUME", help="a volume or a section; or slices: a folder, or files"
    )
    options.add_out(parser, "also write result.json and report.html in this folder", metavar="DIR")
    options.add_printing(parser)
    options.add_device(parser)
    options.add_seed(parser)
    options.add_reading(parser)
    options.add_settings(parser, "measuring", ["align", "fixed_frame", *MEASURING])


def run(args: argparse.Namespace) -> None:
    """Measure, write the folder if one is named, and print."""
    from torchpore.jobs.folder import REPORT, check_folder, write_folder
    from torchpore.jobs.tasks import measure_files

    if args.out:
        check_folder(args.out, "measure", overwrite=args.overwrite)
    settings = options.settings(args, TASKS["measure"])
    outcome = measure_files(args.paths, settings, seed=args.seed, device=args.device, pictures=bool(args.out))
    result = outcome.result() | {"settings": settings}
    if args.out:
        outcome.lines["report"] = str(write_folder(outcome, result, args.out, overwrite=args.overwrite) / REPORT)
    emit(args, result, outcome.lines)
