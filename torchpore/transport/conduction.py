"""Steady conduction through the pore space, by finite volumes and multigrid conjugate gradients."""

from collections.abc import Sequence

import numpy as np
import torch

from torchpore.core.medium import Medium
from torchpore.linalg.implicit import stationary
from torchpore.linalg.krylov import cg
from torchpore.linalg.laplacian import Coefficients
from torchpore.linalg.solve import solve
from torchpore.linalg.vectors import dot, zeros
from torchpore.transport.domain import Domain
from torchpore.transport.microporous import check_resolved
from torchpore.transport.settings import Settings
from torchpore.transport.stencils import slope_source

_FLOOR = 1e-6
_FAINTEST = 1e-11


class Conduction:
    """The solutions for a unit field along each of ``axes``.

    Attributes
    ----------
    value : float64 tensor (axes, axes)
        The conductivity over the fluid's.
    deviations : tensor (axes, nodes)
        Each potential, less the uniform slope that drives it.
    """

    def __init__(self, medium: Medium, boundary: str, axes: Sequence[int], settings: Settings) -> None:
        words, dtype = 12 + 3 * len(axes), settings.precision()
        self.domain = domain = Domain(medium, boundary, axes, dtype, micro=settings.micro, floor=_FLOOR, words=words)
        self.percolates, self.iterations = not domain.empty, 0
        self.deviations = zeros((len(axes), domain.graph.size), domain.like)
        self._ends = [] if domain.open is None else [domain.layer(domain.open, side) for side in (0, -1)]
        cells = domain.fraction
        if cells is not None and domain.micro is not None:
            cells = cells + (1 - cells) * domain.micro
        self._cells = None if cells is None else cells.detach()
        conductances = None if cells is None else self._conductances(cells)
        self.value = domain.like.new_zeros((len(axes), len(axes)), dtype=torch.float64)
        if self.percolates:
            with torch.no_grad():
                self._solve(self._coefficients(conductances), settings)
            check_resolved(domain.micro, self.value, _FAINTEST, f"micro_formation_factor is above {1 / _FAINTEST:g}")
        if conductances is not None and conductances.requires_grad:
            self.value = stationary(self.value, conductances, self._drops() / domain.volume**0.5)

    def potential(self) -> torch.Tensor:
        """The first solution on the grid, falling from 1 to 0 across the sample; 0 off the conducting clusters."""
        domain, axis = self.domain, self.domain.drives[0]
        length = domain.shape[axis] * domain.steps[axis]
        return domain.to_grid(domain.ramp(axis).add_(domain.centred(self.deviations[0])).div_(length))

    def mean_flux(self) -> torch.Tensor:
        """The current density of the first solution, averaged over the sample: (ndim,)."""
        domain = self.domain
        flux = self._drops()[0, : len(domain.axes) * domain.graph.size].view(len(domain.axes), -1)
        if self._cells is not None:
            flux *= self._conductances(self._cells)[: flux.numel()].view_as(flux)
        mean = flux.sum(1, dtype=torch.float64) / domain.volume
        mean[domain.axes.index(domain.drives[0])] = self.value.detach()[0, 0]
        return mean

    def _solve(self, coefficients: Coefficients, settings: Settings) -> None:
        domain = self.domain
        cycle = domain.multigrid(coefficients)
        image = zeros(domain.graph.size, domain.like)
        sources, uniform = zip(*(self._source(coefficients, axis) for axis in domain.drives), strict=True)
        for a, (x, source) in enumerate(zip(self.deviations, sources, strict=True)):
            if not domain.crosses(domain.drives[a]):
                continue
            found = solve(cg, cycle, image.copy_(source), settings.stop(), "conduction", x=x, value=-uniform[a])
            self.iterations += found.iterations
            cycle.multiply(x, image)
            for b, other in enumerate(self.deviations[: a + 1]):
                if domain.crosses(domain.drives[b]):
                    energy = uniform[a] * (a == b) - dot(source, other) - dot(sources[b], x) + dot(other, image)
                    self.value[a, b] = self.value[b, a] = energy / domain.volume

    def _conductances(self, cells: torch.Tensor) -> torch.Tensor:
        """Harmonic means over each node's upper faces, axis by axis, and then the cells at the two ends."""
        domain = self.domain
        upper = [cells.index_select(0, domain.tensor(domain.graph.neighbours)[:, 2 * a + 1]) for a in domain.axes]
        ends = [cells[domain.tensor(nodes)] for nodes in self._ends]
        return torch.cat([2 * cells * other / (cells + other) for other in upper] + ends)

    def _drops(self) -> torch.Tensor:
        """The field across each of those conductances, times the root of the volume that it fills."""
        domain, x = self.domain, self.deviations
        drops = []
        for axis in domain.axes:
            upper = domain.tensor(domain.graph.neighbours)[:, 2 * axis + 1]
            driven = x.new_tensor([[drive == axis] for drive in domain.drives])
            drops.append(((x - x.index_select(1, upper)) / domain.steps[axis] + driven) * (upper != domain.graph.blank))
        for nodes, sign in zip(self._ends, (-2, 2), strict=False):
            drops.append((1 + sign * x[:, domain.tensor(nodes)] / domain.steps[domain.drives[0]]) * 0.5**0.5)
        return torch.cat(drops, dim=1)

    def _coefficients(self, conductances: torch.Tensor | None) -> Coefficients:
        domain, graph = self.domain, self.domain.graph
        weights, leak, active = domain.weights, np.zeros(graph.size, domain.dtype), np.ones(graph.size, bool)
        active[-1] = False
        if conductances is not None:
            faces = conductances.detach().cpu().numpy()[: len(domain.axes) * graph.size].reshape(-1, graph.size)
            weights = np.zeros((graph.size, 6), domain.dtype)
            for axis, upper in zip(domain.axes, faces * domain.weights[0, -2 * len(faces) :: 2, None], strict=True):
                weights[:, 2 * axis], weights[:, 2 * axis + 1] = upper[graph.neighbours[:, 2 * axis]], upper
        for nodes in self._ends:  # an electrode is half a voxel away
            leak[nodes] += 2 * self._end_weights(nodes)
        if domain.periodic:
            anchors = domain.anchors()
            leak[anchors] = self._conductivities(anchors)
        return Coefficients(graph, weights, leak, active)

    def _conductivities(self, nodes: np.ndarray) -> np.ndarray:
        return np.ones(len(nodes)) if self._cells is None else self._cells.cpu().numpy()[nodes]

    def _end_weights(self, nodes: np.ndarray) -> np.ndarray:
        return self._conductivities(nodes) * self.domain.weights[0, 2 * self.domain.drives[0]]

    def _source(self, coefficients: Coefficients, axis: int) -> tuple[torch.Tensor, float]:
        """The current that a uniform field along an axis would pile up at each node, and the power that it spends."""
        domain, step = self.domain, self.domain.steps[axis]
        source = np.empty(domain.graph.size, domain.dtype)
        power = slope_source(domain.graph.neighbours, coefficients.weights, axis, step, source)
        for nodes, sign in zip(self._ends, (1, -1), strict=False):
            weights = self._end_weights(nodes)
            source[nodes] += sign * step * weights
            power += float(weights.sum(dtype=np.float64)) * step**2 / 2
        return domain.tensor(source), power
