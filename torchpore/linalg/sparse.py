"""Lists of edges and sparse products in torch ops, for the devices that have no compiled loops."""

import warnings
from typing import Any, NamedTuple

import torch

_NOTICES = "Sparse (CSR|invariant)"


class Edges(NamedTuple):
    """Distinct directed edges, sorted by row and then by column. Row ``i`` owns ``first[i]`` up to ``first[i + 1]``."""

    first: torch.Tensor
    rows: torch.Tensor
    columns: torch.Tensor
    weights: torch.Tensor


def merged(rows: torch.Tensor, columns: torch.Tensor, weights: torch.Tensor, size: int) -> Edges:
    """The edges between distinct nodes below the last, where those that repeat add up."""
    kept = ((rows != columns) & (columns != size - 1)).nonzero()[:, 0]
    keys, targets = torch.add(columns, rows.long(), alpha=size)[kept].unique(return_inverse=True)
    rows, weights = keys // size, weights.new_zeros(len(keys)).index_add_(0, targets, weights[kept])
    return Edges(starts(rows, size), rows, keys % size, weights)


def starts(rows: torch.Tensor, size: int) -> torch.Tensor:
    """Where each of ``size`` rows begins in a sorted list, and where the last ends."""
    return torch.searchsorted(rows, torch.arange(size + 1, device=rows.device, dtype=rows.dtype), out_int32=True)


def csr(first: torch.Tensor, columns: torch.Tensor, values: torch.Tensor, width: int) -> torch.Tensor:
    """A sparse matrix from its rows."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _NOTICES)
        shape = len(first) - 1, width
        return torch.sparse_csr_tensor(first, columns.to(first.dtype), values, shape, check_invariants=False)


def assembled(rows: torch.Tensor, columns: torch.Tensor, values: torch.Tensor, shape: tuple[int, int]) -> torch.Tensor:
    """A sparse matrix on flattened vectors, from entries (count, lanes) in any order. Those that repeat add up."""
    lanes = values.shape[1]
    where = torch.arange(lanes, device=rows.device).add(torch.stack([rows, columns])[..., None], alpha=lanes)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _NOTICES)
        size = shape[0] * lanes, shape[1] * lanes
        return torch.sparse_coo_tensor(where.flatten(1), values.flatten(), size, check_invariants=False).to_sparse_csr()


def product(matrix: torch.Tensor, x: torch.Tensor, plus: torch.Tensor | None = None, **options: Any) -> torch.Tensor:
    """``beta·plus + alpha·matrix @ x`` in one operation, with ``out=`` if it is given."""
    if plus is None:
        return (torch.mv if x.ndim == 1 else torch.mm)(matrix, x, **options)
    return (torch.addmv if x.ndim == 1 else torch.addmm)(plus, matrix, x, **options)


def beside(values: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
    """Values on the nodes, shaped to multiply every lane of ``x``."""
    return values[:, None] if values.ndim < x.ndim else values


def components(a: torch.Tensor, b: torch.Tensor, size: int) -> torch.Tensor:
    """For each node, the lowest one that the edges from ``a`` to ``b`` join it to.

    Each round hangs every tree under its lowest neighbouring tree, and shortens the paths.

    References
    ----------
    Shiloach and Vishkin (1982), An O(log n) parallel connectivity algorithm.
    """
    root, ends, before = torch.arange(size, device=a.device), torch.stack([a, b]).long(), None
    while before is None or not torch.equal(root, before):
        low, high = root[ends].aminmax(dim=0)
        before, root = root, root.scatter_reduce(0, high, low, "amin")
        for _ in range(2):
            root = root[root]
    return root
