"""Steady conduction through the pore space, by finite volumes and multigrid conjugate gradients."""

from collections.abc import Sequence

import torch

from torchpore.core.medium import Medium
from torchpore.linalg.implicit import stationary
from torchpore.linalg.vectors import zeros
from torchpore.transport.conductor import Conductor
from torchpore.transport.domain import Domain
from torchpore.transport.microporous import check_resolved
from torchpore.transport.settings import Settings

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
        words, dtype = 12 + 16 * (len(axes) > 1), settings.precision()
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
                self._solve(self._conductor(conductances), settings)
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

    def _solve(self, conductor: Conductor, settings: Settings) -> None:
        domain = self.domain
        x, iterations, _ = conductor.solve(settings.stop(), "conduction")
        self.deviations = x.view(len(x), -1).T[: len(domain.drives)]
        self.iterations = iterations * sum(map(domain.crosses, domain.drives))
        crossed = self.value.new_tensor([domain.crosses(axis) for axis in domain.drives])
        self.value = conductor.energies(x) * crossed.outer(crossed) / domain.volume

    def _conductances(self, cells: torch.Tensor) -> torch.Tensor:
        """Harmonic means over each node's upper faces, axis by axis, and then the cells at the two ends."""
        domain = self.domain
        upper = [cells.index_select(0, domain.graph.neighbours[:, 2 * a + 1]) for a in domain.axes]
        ends = [cells[nodes] for nodes in self._ends]
        return torch.cat([2 * cells * other / (cells + other) for other in upper] + ends)

    def _drops(self) -> torch.Tensor:
        """The field across each of those conductances, times the root of the volume that it fills."""
        domain, x = self.domain, self.deviations
        drops = []
        for axis in domain.axes:
            upper = domain.graph.neighbours[:, 2 * axis + 1]
            driven = x.new_tensor([[drive == axis] for drive in domain.drives])
            drops.append(((x - x.index_select(1, upper)) / domain.steps[axis] + driven) * (upper != domain.graph.blank))
        for nodes, sign in zip(self._ends, (-2, 2), strict=False):
            drops.append((1 + sign * x[:, nodes] / domain.steps[domain.drives[0]]) * 0.5**0.5)
        return torch.cat(drops, dim=1)

    def _conductor(self, conductances: torch.Tensor | None) -> Conductor:
        domain, graph = self.domain, self.domain.graph
        weights = graph.weights
        cells = domain.like.new_ones(()).expand(graph.size) if self._cells is None else self._cells
        if conductances is not None:
            weights, faces = zeros((graph.size, 6), domain.like), conductances.detach().split(graph.size)
            for axis, upper in zip(domain.axes, faces, strict=False):
                weights[:, 2 * axis + 1] = upper = upper * float(domain.weights[2 * axis])
                weights[:, 2 * axis] = upper.index_select(0, graph.neighbours[:, 2 * axis])
        along = float(domain.weights[2 * domain.drives[0]])
        return Conductor(domain, weights, [(nodes, cells[nodes] * along) for nodes in self._ends])
