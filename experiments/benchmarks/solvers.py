"""Conduction beside TauFactor, and Stokes flow beside the time that PoreSpy takes to extract a network."""

import contextlib
import io
import resource
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch

import torchpore as tp
from experiments import network_peer
from experiments.benchmarks.harness import Row, in_child, timed
from experiments.common import load_rock

EDGE = 256
ACCURACY = 5e-3
_SWEEPS_PER_LOOK = 20


def rows() -> Iterator[Row]:
    """Set-up is included everywhere."""
    yield conduction_row(EDGE)
    yield from flow_rows(EDGE)
    yield memory_row()


def conduction_row(edge: int) -> Row:
    """TauFactor is stopped from outside as soon as it is within the accuracy, sooner than its own rule would."""
    pore = _berea(edge)
    exact = float(tp.formation_factor(pore, fields=False, tolerance=1e-5).tortuosity)
    ours, result = timed(partial(tp.formation_factor, pore, fields=False, tolerance=ACCURACY), warm_up=False)
    theirs, sweeps = _taufactor(pore, exact)
    note = f"ours is off by {abs(float(result.tortuosity) / exact - 1):.2%}; TauFactor took {sweeps} sweeps"
    return Row(f"Formation factor to {ACCURACY:.1%}, Berea {edge}³", ours, "TauFactor", theirs, note=note)


def flow_rows(edge: int) -> Iterator[Row]:
    """The value alone, and then with converged fields."""
    pore, corner = _berea(edge), _berea(40)
    solve = partial(tp.permeability, fields=False, tolerance=ACCURACY)
    ours, result = timed(partial(solve, pore), warm_up=partial(solve, corner), budget=6)
    whole, exact = timed(partial(tp.permeability, pore), warm_up=False)
    theirs, _ = timed(partial(network_peer.snow2, pore), warm_up=partial(network_peer.snow2, corner))
    peer, note = "PoreSpy snow2, extraction only", f"ours is off by {abs(float(result.value / exact.value) - 1):.2%}"
    yield Row(f"Stokes permeability to {ACCURACY:.1%}, Berea {edge}³", ours, peer, theirs, note=note)
    yield Row(f"Stokes flow with its fields, Berea {edge}³", whole, peer, theirs, note="residual 0.1%")


def memory_row() -> Row:
    """The peak of a whole process that reads the scan and solves with the default options."""
    peak, seconds = in_child(_whole_berea)
    note = f"the whole process, with fields; {seconds:.0f} s"
    return Row("Peak memory of Stokes flow, Berea 400³", peak / 1e9, unit="GB", note=note)


def _whole_berea() -> tuple[int, float]:
    seconds, _ = timed(partial(tp.permeability, load_rock("berea", None)), warm_up=False, repeats=1)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, seconds


def _taufactor(pore: np.ndarray, tortuosity: float) -> tuple[float, int]:
    """Seconds and sweeps until TauFactor first comes within the accuracy. Looking at its value is not timed."""
    import taufactor

    seconds, solver = timed(lambda: taufactor.Solver(pore.astype(np.uint8), device="cpu"), warm_up=False, repeats=1)
    while abs(float(solver.compute_metrics()[0][0]) / tortuosity - 1) > ACCURACY:
        if solver.iter >= 10_000:
            raise tp.ConvergenceError("TauFactor did not reach our tortuosity")
        sweep = partial(solver.solve, solver.iter + _SWEEPS_PER_LOOK, verbose=False, conv_crit=0)
        with contextlib.redirect_stdout(io.StringIO()):  # it reports each pause as a failure
            seconds += timed(sweep, warm_up=False, repeats=1)[0]
    return seconds, solver.iter


def _berea(edge: int) -> np.ndarray:
    return load_rock("berea", edge).pore.numpy()


def _on_berea(solve: Callable[..., object], **options: object) -> Callable[[int], Callable[[], object]]:
    return lambda edge: partial(solve, _berea(edge), **options)


def _on_cell(solve: Callable[..., object]) -> Callable[[int], Callable[[], object]]:
    def prepare(edge: int) -> Callable[[], object]:
        return partial(solve, tp.threshold(_field(edge), porosity=0.25, periodic=True))

    return prepare


def _with_gradient(solve: Callable[..., tp.Permeability | tp.FormationFactor]) -> Callable[[int], Callable[[], object]]:
    def prepare(edge: int) -> Callable[[], object]:
        pore = tp.threshold(_field(edge), porosity=0.25, softness=0.05).pore.requires_grad_()
        return lambda: solve(pore, fields=False, tolerance=1e-2).value.backward()

    return prepare


def _field(edge: int) -> torch.Tensor:
    with torch.no_grad():
        return tp.gaussian_field(tp.GaussianCovariance(4), (edge,) * 3, seed=0)


SCALING = {
    "connected_porosity": _on_berea(tp.connected_porosity),
    "remove_floating_solid": _on_berea(tp.remove_floating_solid),
    "formation_factor": _on_berea(tp.formation_factor, fields=False),
    "permeability": _on_berea(tp.permeability, fields=False),
    "conductivity_tensor": _on_cell(tp.conductivity_tensor),
    "permeability_tensor": _on_cell(tp.permeability_tensor),
    "formation_factor with its gradient": _with_gradient(tp.formation_factor),
    "permeability with its gradient": _with_gradient(tp.permeability),
}
SCALING_EDGES = {
    "permeability_tensor": 96,
    "formation_factor with its gradient": 80,
    "permeability with its gradient": 80,
}
