"""Random fields against gaussianfft and GSTools, and the two-point function against PoreSpy."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.stats
import torch

import torchpore as tp
from experiments.benchmarks.harness import Row, timed
from experiments.common import load_rock

LENGTH = 5.0
COVARIANCE = tp.ExponentialCovariance(LENGTH).requires_grad_(False)


def rows() -> Iterator[Row]:
    """Each task beside its peer."""
    yield from fft_rows()
    yield from turning_bands_rows()
    yield from two_point_rows()


def fft_rows() -> Iterator[Row]:
    """gaussianfft pads its grid, so the padded field is the like-for-like one."""
    import gaussianfft

    variogram = gaussianfft.variogram("exponential", 3 * LENGTH, 3 * LENGTH, 3 * LENGTH)

    def peer(size: int) -> np.ndarray:
        return gaussianfft.simulate(variogram, size, 1, size, 1, size, 1).reshape((size,) * 3)

    theirs, reference = timed(partial(peer, 256), warm_up=partial(peer, 16))
    for periodic, kind in ((False, "padded"), (True, "periodic")):
        ours, field = timed(partial(tp.gaussian_field, COVARIANCE, (256,) * 3, seed=0, periodic=periodic))
        note = "correlation at one length: {:.3f} and {:.3f}, for {:.3f}".format(
            *(np.mean(x[5:] * x[:-5], dtype=float) for x in (field.numpy(), reference)), np.exp(-1)
        )
        yield Row(f"FFT field, {kind}, 256³", ours, "gaussianfft", theirs, note=note)


def turning_bands_rows() -> Iterator[Row]:
    """The error is that of the covariance which one set of modes or of lines gives, in RMS out to three lengths."""
    import gstools

    peer = gstools.SRF(gstools.Exponential(dim=3, len_scale=LENGTH), seed=0)
    theirs, _ = timed(partial(peer.structured, [np.arange(64)] * 3), warm_up=False)
    lags = np.random.default_rng(0).integers(-9, 10, (500, 3))
    exact = COVARIANCE(lags).numpy()
    allowed = np.std(np.cos(lags @ peer.generator._cov_sample).mean(1) - exact, mean=0)

    def error(lines: int) -> float:
        directions = tp.TurningBands(COVARIANCE, (4, 4, 4), seed=0, lines=lines)._directions
        reduced = abs(lags @ torch.nn.functional.normalize(directions).numpy().T) / LENGTH
        return float(np.std(((1 - reduced) * np.exp(-reduced)).mean(1) - exact, mean=0))

    fewest = next(lines for lines in (16, 32, 64, 128, 256, 512) if error(lines) <= allowed)
    for lines in (fewest, 512):
        ours, _ = timed(partial(tp.gaussian_field, COVARIANCE, (64,) * 3, seed=0, method="turning-bands", lines=lines))
        note = f"covariance error {error(lines):.4f} against {allowed:.4f}"
        task = f"Turning bands, {lines} lines{' (default)' * (lines == 512)}, 64³"
        yield Row(task, ours, "GSTools", theirs, note=note)


def two_point_rows() -> Iterator[Row]:
    """Both count the pairs inside the box, out to half its side."""
    import porespy

    pore = load_rock("berea", 256).pore.numpy()
    peer = porespy.metrics.two_point_correlation
    theirs, reference = timed(partial(peer, pore), warm_up=partial(peer, pore[:32, :32, :32]))
    ours, curve = timed(partial(tp.two_point, pore))
    far = reference.distance > 10
    gap = abs(np.interp(reference.distance, curve.lags, curve.values) - reference.probability_scaled)[far].max()
    note = f"within {gap:.0e} beyond 10 voxels"
    yield Row("Two-point function, Berea 256³", ours, "PoreSpy", theirs, note=note)


def _generator(function: Callable[..., Any], **options: Any) -> Callable[[int], Callable[[], object]]:
    return lambda edge: partial(function, COVARIANCE, (edge,) * 3, seed=0, **options)


def _estimator(function: Callable[..., Any], **options: Any) -> Callable[[int], Callable[[], object]]:
    return lambda edge: partial(function, load_rock("berea", edge), **options)


SCALING: dict[str, Callable[[int], Callable[[], object]]] = {
    "porosity": _estimator(tp.porosity),
    "autocorrelation": _estimator(tp.autocorrelation),
    "autocorrelation along an axis": _estimator(tp.autocorrelation, axis=0),
    "power spectrum": _estimator(tp.power_spectrum),
    "specific surface": _estimator(tp.specific_surface),
    "FFT field": _generator(tp.gaussian_field),
    "turning bands": _generator(tp.gaussian_field, method="turning-bands"),
    "linear filter": _generator(tp.gaussian_field, method="jqa"),
    "field with a gamma marginal": _generator(tp.random_field, marginal=scipy.stats.gamma(3)),
    "threshold": lambda edge: partial(tp.threshold, _generator(tp.gaussian_field)(edge)(), porosity=0.2),
    "Gaussian model": lambda edge: partial(tp.GaussianModel(porosity=0.2).sample, (edge,) * 3, seed=0),
}
