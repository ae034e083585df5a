"""``torchpore predict``."""

import argparse

from torchpore.cli import options
from torchpore.cli.output import emit
from torchpore.jobs.settings import MEASURING, MODELLING, TASKS

HELP = "Predict a rock's permeability and formation factor from thin sections or a correlation table."
EXAMPLES = f"""{options.measurement_list()}

examples:
  torchpore predict --example --out demo
  torchpore predict section.png --pore blue --spacing 2.6um --porosity 0.2 --out results
  torchpore predict sections/ --pore black --spacing 2.6um --formation-factor 18 --also intrusion --out results
  torchpore predict table.csv --column R --porosity 0.22 --out results"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument(
        "paths",
        nargs="*",
        metavar="SECTION",
        help="sections of one rock: files, a folder, a wildcard or a multi-page file; or one correlation table",
    )
    options.add_out(parser, "the folder for result.json, report.html, volume.tif and model.tp", metavar="DIR")
    options.add_printing(parser)
    options.add_device(parser)
    options.add_seed(parser)
    parser.add_argument("--log-dir", metavar="DIR", help="log the fit there for TensorBoard")
    options.add_reading(parser, without=("shape", "dtype"))
    group = options.add_settings(parser, "modelling", ["example", "align", "fixed_frame", *MODELLING, "method"])
    group.add_argument(
        "--shape",
        type=options.count,
        nargs="+",
        metavar="N",
        help="the realisations' voxels along each axis; one number for a cube (default: chosen)",
    )
    further = [name for name in MEASURING if name not in ("only", "method")]
    options.add_settings(parser, "measuring the first realisation", further)


def run(args: argparse.Namespace) -> None:
    """Predict, write the folder if one is named, and print."""
    from torchpore.jobs.folder import REPORT, check_folder, write_folder
    from torchpore.jobs.tasks import predict_files

    if args.out:
        check_folder(args.out, "predict", overwrite=args.overwrite)
    settings = options.settings(args, TASKS["predict"])
    outcome = predict_files(
        args.paths, settings, seed=args.seed, device=args.device, pictures=bool(args.out), log_dir=args.log_dir
    )
    result = outcome.result() | {"settings": settings}
    if args.out:
        outcome.lines["report"] = str(write_folder(outcome, result, args.out, overwrite=args.overwrite) / REPORT)
    emit(args, result, outcome.lines)
