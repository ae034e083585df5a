"""``torchpore generate``: a random field, a thresholded medium, or a sample of a saved model."""

import argparse
import math
import re
from typing import Any

import torchpore as tp
from torchpore.cli import options
from torchpore.cli.output import emit
from torchpore.core.errors import InputError, LimitError
from torchpore.core.progress import progress_bar
from torchpore.core.units import parse_length, parse_spacing
from torchpore.io.atomic import check_writable

HELP = "draw a random field, a thresholded medium, or a sample of a saved model"
EXAMPLES = """examples:
  torchpore generate --covariance exponential --length 5 --shape 128 128 128 --out field.tif
  torchpore generate --covariance matern --length 40um --spacing 5um --porosity 0.2 --shape 200 200 200 --out rock.tif
  torchpore generate --covariance spherical --length 30 10 --marginal lognorm 0.5 --shape 512 512 --out k.vti
  torchpore generate model.tp --shape 2000 2000 2000 --method turning-bands --out large.mhd"""

_MODELS = {
    "exponential": "ExponentialCovariance",
    "gaussian": "GaussianCovariance",
    "matern": "MaternCovariance",
    "spherical": "SphericalCovariance",
    "power-law": "PowerLawCovariance",
}
_OWN = {"smoothness": "matern", "hurst": "power-law", "exponent": "power-law"}
_SHAPING = ("length", "variance", "angles", *_OWN)
_IN_MEMORY = 2**27


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("model", nargs="?", metavar="MODEL", help="a model saved by tp.save")
    source.add_argument("--covariance", choices=_MODELS, help="a covariance model; needs --length")
    source.add_argument("--table", metavar="FILE", help="a table of lag and of the field's covariance")
    source.add_argument("--like", metavar="IMAGE", help="a grey image whose distribution and correlation to copy")
    parser.add_argument("--shape", type=options.count, nargs="+", metavar="N", required=True, help="2 or 3 sizes")
    parser.add_argument("--spacing", type=options.length, nargs="+", metavar="LENGTH", help="voxel size, such as 5um")
    parser.add_argument("--porosity", type=float, help="threshold the field; for a model, in place of its own")
    parser.add_argument("--marginal", nargs="+", metavar="WORD", help="a SciPy distribution's name, then its numbers")
    group = parser.add_argument_group("covariance")
    group.add_argument("--length", nargs="+", help="one, or one an axis: with a unit, or bare for voxels")
    group.add_argument("--variance", type=float, help="of a Gaussian field (default: 1)")
    group.add_argument("--angles", type=float, nargs="+", metavar="DEGREES", help="turn the axes of the lengths")
    group.add_argument("--smoothness", type=float, help="the Matérn model's order (default: 1.5)")
    group.add_argument("--hurst", type=float, help="the power law's Hurst exponent (default: 0.5)")
    group.add_argument("--exponent", type=float, help="the power law's rate of decay (default: 2)")
    group = parser.add_argument_group("generator")
    group.add_argument("--method", choices=("fft", "turning-bands", "jqa"), help="the generator (default: fft)")
    group.add_argument("--periodic", action=argparse.BooleanOptionalAction, help="wrap round (default: only fft does)")
    group.add_argument("--lines", type=options.count, help="the number of turning bands (default: 512)")
    group.add_argument(
        "--block",
        type=options.count,
        metavar="N",
        help="write N slices at a time, by turning bands (default: as needed)",
    )
    options.add_out(parser, "the file: .tif, .vti, .npz, .mhd, .raw, .npy or .png", required=True, metavar="FILE")
    options.add_seed(parser)
    options.add_device(parser)
    options.add_printing(parser)


def run(args: argparse.Namespace) -> None:
    """Draw and write."""
    import torch

    from torchpore.core.arguments import check_device, check_porosity, check_shape
    from torchpore.io.write import writable_format

    writable_format(args.out)
    check_writable(args.out, overwrite=args.overwrite)
    args.shape, args.device = check_shape(args.shape), check_device(args.device)
    args.spacing = parse_spacing(args.spacing, len(args.shape))
    args.porosity = None if args.porosity is None else check_porosity(args.porosity)
    args.method = args.method or ("turning-bands" if args.block or args.lines else "fft")
    _refuse_unused(args)
    try:
        with torch.no_grad():
            _generate(args)
    except LimitError as error:
        advice = "use a smaller --shape, or --method turning-bands, which writes block by block"
        raise LimitError(f"{str(error).partition(': ')[0]}: {advice}") from None
    result = {name: getattr(args, name) for name in ("out", "shape", "spacing", "porosity", "method", "seed")}
    kind = "field" if args.porosity is None else f"medium of porosity {args.porosity:.4g}"
    emit(args, result, {"wrote": args.out, "content": f"{'×'.join(map(str, args.shape))} {kind}", "seed": args.seed})


def _refuse_unused(args: argparse.Namespace) -> None:
    for name in _SHAPING:
        if getattr(args, name) is not None and (
            not args.covariance or _OWN.get(name, args.covariance) != args.covariance
        ):
            raise InputError(f"--{name} goes with --covariance {_OWN.get(name, '')}".strip())
    if args.marginal and (args.model or args.like or args.variance):
        raise InputError("--marginal sets the distribution of values: it cannot go with MODEL, --like or --variance")
    if (args.block or args.lines) and args.method != "turning-bands":
        raise InputError("--block and --lines go with --method turning-bands")
    if args.periodic and args.method == "turning-bands":
        raise InputError("turning bands cannot make a periodic field: use --method fft")


def _generate(args: argparse.Namespace) -> None:
    from torchpore.fields.non_gaussian import underlying_covariance
    from torchpore.io.slabs import write_slabs

    periodic = args.method == "fft" if args.periodic is None else args.periodic
    covariance: tp.Covariance
    if args.model:
        model = _load_model(args)
        if args.method == "fft" and periodic:
            medium = model.sample(args.shape, spacing=args.spacing, seed=args.seed, porosity=args.porosity)
            tp.write(medium, args.out, overwrite=args.overwrite)
            return
        if not isinstance(model, tp.GaussianModel):
            raise InputError(f"a {model.family} model is drawn whole and periodic: leave out the generator's flags")
        covariance, marginal = model.covariance, None
        steps = args.spacing and [length / model.spacing for length in args.spacing]
    else:
        covariance, marginal = _source(args)
        steps = args.spacing
        if covariance.metric and not steps:
            raise InputError("the covariance has its lengths in a unit, so the field needs --spacing, such as 5um")
        if marginal is not None:
            covariance = underlying_covariance(covariance, marginal, len(args.shape))
    # The probability transform keeps the order of values, so a threshold does not need it.
    transform = marginal if marginal is not None and args.porosity is None else lambda field: field
    settings = {"spacing": steps, "seed": args.seed, "device": args.device} | (
        {"lines": args.lines} if args.lines else {}
    )
    if args.method == "turning-bands" and (args.block or math.prod(args.shape) > _IN_MEMORY):
        slabs = progress_bar(tp.TurningBands(covariance, args.shape, **settings).slabs(args.block), label="blocks")
        described = {name: getattr(args, name) for name in ("shape", "spacing", "porosity", "overwrite")}
        write_slabs(map(transform, slabs), args.out, **described)
        return
    field = transform(tp.gaussian_field(covariance, args.shape, method=args.method, periodic=periodic, **settings))
    result = field if args.porosity is None else tp.threshold(field, porosity=args.porosity, periodic=periodic)
    tp.write(result, args.out, spacing=args.spacing, overwrite=args.overwrite)


def _load_model(args: argparse.Namespace) -> Any:
    """The saved model; its porosity and spacing fill in those that were not given."""
    from torchpore.models.base import Model

    model = tp.load(args.model, device=args.device)
    if not isinstance(model, Model):
        raise InputError(f"{args.model} holds a {type(model).__name__}, not a model: save the result of tp.fit")
    if args.spacing and model.spacing is None:
        raise InputError("this model is in voxel units, so --spacing has no meaning: fit sections with a spacing")
    args.porosity = args.porosity or model.porosity
    args.spacing = args.spacing or parse_spacing(model.spacing, len(args.shape))
    return model


def _source(args: argparse.Namespace) -> tuple[Any, Any]:
    """The covariance, and the marginal or None."""
    if args.like:
        if args.spacing and len(set(args.spacing)) > 1:
            raise InputError(
                "with --like, --spacing is the size of the image's pixel and of the voxel: give one length"
            )
        return tp.grey_statistics(tp.read_image(args.like), spacing=args.spacing and args.spacing[0])
    marginal = _marginal(*args.marginal) if args.marginal else None
    if args.table:
        return tp.TabulatedCovariance(tp.read_correlation(args.table)), marginal
    if not args.length:
        raise InputError("--covariance needs --length, such as 5 (voxels) or 40um")
    bare = [re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) for text in args.length]
    if args.spacing and any(bare):
        raise InputError("with --spacing, --length needs a unit too, such as 40um")
    lengths = [parse_length(float(text)) if number else text for text, number in zip(args.length, bare, strict=True)]
    given = {name: getattr(args, name) for name in _SHAPING[1:] if getattr(args, name) is not None}
    return getattr(tp, _MODELS[args.covariance])(lengths, **given), marginal


def _marginal(name: str, *numbers: str) -> Any:
    import scipy.stats

    from torchpore.core.arguments import check_choice

    kinds = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    families = {key: value for key, value in vars(scipy.stats).items() if isinstance(value, kinds)}
    if name not in families:
        check_choice(name, ("norm", "lognorm", "gamma", "beta", "uniform", "weibull_min"), name="SciPy distribution")
    family = families[name]
    try:
        distribution = family(*map(float, numbers))
    except (TypeError, ValueError):
        order = ", ".join(filter(None, [family.shapes, "loc (optional)", "scale (optional)"]))
        raise InputError(f"--marginal {name} takes numbers in this order: {order}") from None
    return tp.Marginal(distribution)
