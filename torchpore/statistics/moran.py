"""Moran's I on a pore network: do large pores lie next to large pores?"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse

from torchpore.core.arguments import as_tensor, check_choice, check_count
from torchpore.core.errors import InputError, warn
from torchpore.core.limits import require_memory
from torchpore.core.network import Network
from torchpore.core.record import Record
from torchpore.core.seeds import Seed, numpy_generator

CLASSES = ("HH", "LH", "LL", "HL")
"""The quadrants of the scatter plot: a pore's own value, then its neighbours', high or low."""
_CHUNK = 2048
_TIE = 1e-9


class Moran(Record):
    """Global Moran's I. Every p is two-sided.

    Attributes
    ----------
    value : 0-d tensor
    expected : float
        The mean of I when there is no spatial order.
    z, p : float
        Against independent normal values.
    z_randomised, p_randomised : float
        Against every reshuffling of these values, from its exact variance.
    p_permutation : float or None
        Against random reshufflings.
    count, isolated : int
        The pores counted, and those among them with no neighbour.
    """

    value: torch.Tensor
    expected: float
    z: float
    p: float
    z_randomised: float
    p_randomised: float
    p_permutation: float | None
    count: int
    isolated: int


class LocalMoran(Record):
    """Local Moran's I. Each tensor has one entry for each pore counted, and every p is two-sided.

    Attributes
    ----------
    pores : int tensor
        Their indices in the network.
    values : tensor
        The local I. Their sum over that of the weights is the global I, which is ``overall``.
    deviation, lag : tensor
        The axes of the scatter plot: a pore's standardised value, and the mean of its neighbours'.
    quadrant : int tensor
        1 to 4 for HH, LH, LL and HL; 0 for an isolated pore.
    isolated : bool tensor
        Pores with no neighbour. Their I is 0, and their z and p are NaN.
    z, p : tensor
        From the exact moments over every reshuffling, taken as normal.
    p_permutation : tensor or None
        Against random neighbours, with the pore's own value held.
    positions, size, unit
        The pores' centres and their box, for the map; None for a bare graph.
    """

    pores: torch.Tensor
    values: torch.Tensor
    overall: float
    deviation: torch.Tensor
    lag: torch.Tensor
    quadrant: torch.Tensor
    isolated: torch.Tensor
    z: torch.Tensor
    p: torch.Tensor
    p_permutation: torch.Tensor | None
    positions: torch.Tensor | None
    size: tuple[float, ...] | None
    unit: str | None

    def significant(self, level: float = 0.05, *, test: str = "analytic") -> torch.Tensor:
        """The pores whose p is at most ``level``, by the ``"analytic"`` or the ``"permutation"`` test."""
        if not 0 < level <= 1:
            raise InputError(f"level must be a probability such as 0.05, not {level!r}")
        p = self.p if check_choice(test, ("analytic", "permutation"), name="test") == "analytic" else self.p_permutation
        if p is None:
            raise InputError("this result was computed with permutations=0: use test='analytic'")
        return p <= level

    def counts(self, level: float = 1.0, *, test: str = "analytic") -> dict[str, int]:
        """How many pores of each class are `significant`; by default, how many there are."""
        found = torch.bincount(self.quadrant[self.significant(level, test=test)], minlength=5)
        return dict(zip(CLASSES, found[1:].tolist(), strict=True))

    def _summary(self) -> dict[str, str]:
        significant = self.counts(0.05)
        classes = {name: f"{count} ({significant[name]} at 5 %)" for name, count in self.counts().items()}
        return {"overall": f"{self.overall:.4g}", **classes, "isolated": str(int(self.isolated.sum()))}


def moran(
    network: Any,
    values: Any = None,
    *,
    pores: Any = "all",
    weights: str = "binary",
    permutations: int = 999,
    seed: Seed = None,
) -> Moran:
    """Global Moran's I of a value on the pores; two pores are neighbours when a throat joins them.

    Parameters
    ----------
    network : Network or (m, 2) int array
        A bare array lists the pairs of neighbours of any graph.
    values : (n,) array, optional
        One for each pore of the network; by default ``pore_radius``. Gradients pass through.
    pores : {"all", "connected", "internal"} or (n,) bool array
        ``"all"`` leaves out only the boundary pores; ``"connected"`` also pores with no neighbour (specks);
        ``"internal"`` also those next to a boundary pore, which a face has cut.
    weights : {"binary", "row"}
        Each neighbour weighs 1, or each pore's neighbours weigh 1 together.
    permutations : int
        Reshufflings for ``p_permutation``; 0 skips it.
    seed : int or torch.Generator, optional

    Returns
    -------
    Moran
        I in ``value``, with three tests of its significance.

    References
    ----------
    Song, Takeuchi, Takeuchi and Fujihara, "Spatial statistical analysis of the porous medium extracted from virtual
    packed grains with random sizes" (2021).

    Examples
    --------
    >>> import torchpore as tp
    >>> tp.moran([[0, 1], [1, 2], [2, 3], [3, 0]], [1.0, 5.0, 1.0, 5.0], seed=0).value
    tensor(-1., dtype=torch.float64)
    """
    graph = _graph(network, values, pores, weights, permutations)
    n, total, value = len(graph.scores), float(graph.weights.sum()), graph.overall(graph.scores)
    mutual = graph.weights + graph.weights.roll(len(graph.weights) // 2)
    s1, s2 = float(mutual.square().sum()) / 2, float(graph.gather(mutual).square().sum())
    expected, kurtosis = -1 / (n - 1), graph.kurtosis
    normal = (n**2 * s1 - n * s2 + 3 * total**2) / (n**2 - 1)
    shuffled = n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * total**2)
    if n > 3:
        shuffled = (shuffled - kurtosis * ((n**2 - n) * s1 - 2 * n * s2 + 6 * total**2)) / ((n - 1) * (n - 2) * (n - 3))
    else:  # the formula is 0/0, and there are only six orders
        orders = map(list, itertools.permutations(range(n)))
        shuffled = sum(float(graph.overall(graph.scores.detach()[order]) * total) ** 2 for order in orders) / 6
    variances = torch.tensor([normal, shuffled], dtype=torch.float64) / total**2 - expected**2
    z, p = _normal_test(value.detach().cpu() - expected, variances)
    p_permutation = None
    if permutations:
        rng, scores = numpy_generator(seed), graph.scores.detach().cpu().numpy()
        both, rows, columns = (x[: len(x) // 2].cpu().numpy() for x in (mutual, graph.rows, graph.columns))
        pairs = sparse.csr_array((both / total, (rows.astype(np.int32), columns.astype(np.int32))), shape=(n, n))
        drawn = [(x * (pairs @ x)).sum() for x in (rng.permutation(scores) for _ in range(permutations))]
        p_permutation = float(_rank_test(np.array(drawn), value.detach().cpu().numpy()))
    isolated = int((graph.degree == 0).sum())
    return Moran(value, expected, float(z[0]), float(p[0]), float(z[1]), float(p[1]), p_permutation, n, isolated)


def local_moran(
    network: Any,
    values: Any = None,
    *,
    pores: Any = "all",
    weights: str = "binary",
    permutations: int = 999,
    seed: Seed = None,
) -> LocalMoran:
    """Each pore's share of Moran's I, with its class and its significance. The arguments are those of `moran`.

    Returns
    -------
    LocalMoran
        The I, the class and the p of each pore counted.

    Examples
    --------
    >>> import torchpore as tp
    >>> tp.local_moran([[0, 1], [1, 2], [2, 3], [3, 4]], [9.0, 8.0, 3.0, 1.0, 1.0], seed=0).counts()
    {'HH': 2, 'LH': 1, 'LL': 2, 'HL': 0}
    """
    graph = _graph(network, values, pores, weights, permutations)
    scores, n, kurtosis, isolated = graph.scores, len(graph.scores), graph.kurtosis, graph.degree == 0
    local = scores * graph.gather(graph.weights * scores[graph.columns])
    total, squares = graph.gather(graph.weights), graph.gather(graph.weights**2)
    expected = -total / (n - 1)
    variance = squares * (n - kurtosis) / (n - 1) + (total**2 - squares) * (2 * kurtosis - n) / ((n - 1) * (n - 2))
    z, p = _normal_test(local.detach() - expected, variance - expected**2)
    scores = scores.detach()
    around = graph.gather(scores[graph.columns])
    quadrant = torch.where(around > 0, torch.where(scores > 0, 1, 2), torch.where(scores > 0, 4, 3))
    p_permutation = None
    if permutations:
        arrays = (tensor.cpu().numpy() for tensor in (scores, around, graph.degree))
        p_permutation = torch.from_numpy(_conditional_test(*arrays, permutations=permutations, seed=seed)).to(p)
    placed = isinstance(network, Network)
    return LocalMoran(
        pores=graph.pores,
        values=local,
        overall=float(graph.overall(scores)),
        deviation=scores,
        lag=around / graph.degree.clamp(min=1),
        quadrant=quadrant.masked_fill(isolated, 0),
        isolated=isolated,
        z=z.masked_fill(isolated, math.nan),
        p=p.masked_fill(isolated, math.nan),
        p_permutation=None if p_permutation is None else p_permutation.masked_fill(isolated, math.nan),
        positions=network.positions[graph.pores].detach() if placed else None,
        size=network.size if placed else None,
        unit=network.unit if placed else None,
    )


class _Graph(NamedTuple):
    """Standardised values, and each pair of neighbours one way and then, in the same order, the other."""

    pores: torch.Tensor
    scores: torch.Tensor
    rows: torch.Tensor
    columns: torch.Tensor
    weights: torch.Tensor
    degree: torch.Tensor

    @property
    def kurtosis(self) -> float:
        return float(self.scores.detach().pow(4).mean())

    def gather(self, on_pairs: torch.Tensor) -> torch.Tensor:
        return on_pairs.new_zeros(len(self.scores)).index_add(0, self.rows, on_pairs)

    def overall(self, scores: torch.Tensor) -> torch.Tensor:
        products = scores.index_select(0, self.rows) * scores.index_select(0, self.columns)
        return self.weights @ products / self.weights.sum()


def _graph(network: Any, values: Any, pores: Any, weights: str, permutations: int) -> _Graph:
    check_choice(weights, ("binary", "row"), name="weights")
    if not isinstance(permutations, int | np.integer) or permutations < 0:
        raise InputError(f"permutations must be a whole number, 0 or more, not {permutations!r}")
    check_count(permutations or 1, "permutations", most=10**6)
    pairs, values, counted = _select(network, values, pores)
    values, n = values[counted], int(counted.sum())
    pairs = (counted.cumsum(0) - 1)[pairs[counted[pairs].all(1) & (pairs[:, 0] != pairs[:, 1])]]
    keys = (pairs.amin(1) * n + pairs.amax(1)).unique()  # two throats between two pores make them neighbours once
    if n < 3 or len(keys) == 0:
        raise InputError(f"Moran's I needs 3 or more pores and some neighbours, not {n} pores in {len(keys)} pairs")
    if not values.isfinite().all():
        raise InputError("values holds NaN or infinity: leave those pores out with pores=")
    if values.max() - values.min() <= 1e-12 * values.abs().max():
        raise InputError("every pore has the same value, so Moran's I is undefined")
    rows, columns = torch.cat([keys // n, keys % n]), torch.cat([keys % n, keys // n])
    degree = torch.bincount(rows, minlength=n)
    if isinstance(pores, str) and pores == "all" and (alone := int((degree == 0).sum())) > max(n / 20, 5):
        advice = "they shift the mean and can push I past 1, so consider pores='connected'"
        warn(f"{alone} of {n} pores have no neighbour: {advice}")
    weight = 1 / degree[rows].double() if weights == "row" else torch.ones_like(rows, dtype=torch.float64)
    scores = (values - values.mean()) / values.std(correction=0)
    return _Graph(counted.nonzero().flatten(), scores, rows, columns, weight, degree)


def _select(network: Any, values: Any, pores: Any) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """The pairs, the float64 values and the mask of the pores that count."""
    if isinstance(network, Network):
        pairs, counted = network.throats, ~network.boundary
        values = as_tensor(network.pore_radius if values is None else values).to(network.device, torch.float64)
    elif values is None:
        raise InputError("give a Network, or pairs of neighbours and their values")
    else:
        values = as_tensor(values).double()
        pairs, counted = as_tensor(network).to(values.device), values.new_ones(values.numel(), dtype=torch.bool)
        shaped = pairs.ndim == 2 and pairs.shape[1] == 2 and not pairs.is_floating_point()
        if not shaped or ((pairs := pairs.long()) < 0).any() or (pairs >= len(counted)).any():
            raise InputError(f"give a Network, or (m, 2) integer pairs of neighbours from 0 to {len(counted) - 1}")
    if values.shape != counted.shape:
        raise InputError(f"values must hold one number for each of {len(counted)} pores, not {tuple(values.shape)}")
    if not isinstance(pores, str):
        mask = as_tensor(pores).to(counted.device)
        if mask.dtype != torch.bool or mask.shape != counted.shape:
            raise InputError(f"pores must be 'all', 'connected', 'internal' or {len(counted)} booleans")
        counted = mask
    elif check_choice(pores, ("all", "connected", "internal"), name="pores") != "all":
        cut = pairs[~counted[pairs].all(1)].flatten() if pores == "internal" else pairs[:0, 0]
        joined = pairs[counted[pairs].all(1) & (pairs[:, 0] != pairs[:, 1])].flatten()
        counted = (torch.bincount(joined, minlength=len(counted)) > 0).index_fill(0, cut, False)
    return pairs, values, counted


def _normal_test(excess: torch.Tensor, variance: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """z and p. Where no reshuffling changes the statistic, as on a complete graph, z is 0."""
    z = torch.where(variance > 1e-15, excess / variance.sqrt(), 0)
    return z, torch.erfc(z.abs() / math.sqrt(2))


def _rank_test(drawn: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Twice the smaller tail along the last axis; ties, and the observation itself, count in both."""
    tails = (drawn >= observed[..., None] - _TIE).sum(-1), (drawn <= observed[..., None] + _TIE).sum(-1)
    return np.minimum(2 * (np.minimum(*tails) + 1) / (drawn.shape[-1] + 1), 1.0)


def _conditional_test(
    scores: np.ndarray, around: np.ndarray, degree: np.ndarray, *, permutations: int, seed: Seed
) -> np.ndarray:
    """Each pore's sum over its neighbours, against sums over as many other pores.

    All pores share one set of draws from all pores but the last, which stands in for a pore that draws itself.
    """
    n, rng = len(scores), numpy_generator(seed)
    require_memory(24 * permutations * (min(n, _CHUNK) + degree.max()), "this test", "lower permutations=")
    draws = np.stack([rng.choice(n - 1, degree.max(), replace=False) for _ in range(permutations)], axis=1)
    sums, p = scores[draws].cumsum(0), np.empty(n)
    for start in range(0, n, _CHUNK):
        chunk = slice(start, start + _CHUNK)
        drawn = sums[degree[chunk] - 1]
        place, draw = np.nonzero((draws >= start) & (draws < start + _CHUNK))
        own = draws[place, draw]
        drawn[own - start, draw] += (scores[-1] - scores[own]) * (place < degree[own])
        p[chunk] = _rank_test(drawn, around[chunk])
    return p
