import itertools

import numpy as np
import pytest
import torch
from scipy import ndimage
from scipy.sparse.linalg import spsolve

from torchpore.core import threads
from torchpore.linalg import vectors
from torchpore.linalg.coarsening import coarsen
from torchpore.linalg.graph import grid_graph
from torchpore.linalg.krylov import cg
from torchpore.linalg.laplacian import Coefficients
from torchpore.linalg.multigrid import Multigrid
from torchpore.linalg.solve import Stop, solve


def problem(shape, periodic, uniform):
    """A ragged graph with some inactive nodes, its coarse graphs, and a right-hand side."""
    rng = np.random.default_rng(0)
    graph, _ = grid_graph(rng.random(shape) < 0.6, periodic=periodic)
    strength = rng.uniform(0.3, 2, graph.size)
    weights = np.array([[1.0, 1, 2, 2, 0.5, 0.5]]) if uniform else strength[:, None] * strength[graph.neighbours]
    active = rng.random(graph.size) < 0.95
    active[-1] = False
    coefficients = Coefficients(graph, weights, rng.uniform(0, 0.1, graph.size), active)
    return coefficients, coarsen(graph, shape, (1, 1, 1)), torch.tensor(rng.standard_normal(graph.size) * active)


CASES = pytest.mark.parametrize(
    ("shape", "periodic", "uniform"),
    [((24, 20, 22), False, True), ((21, 19, 26), True, False), ((1, 75, 60), True, True)],
)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_graph_holds_each_voxels_face_neighbours(periodic):
    mask = np.random.default_rng(1).random((5, 6, 7)) < 0.5
    graph, nodes = grid_graph(mask, periodic=periodic)
    padded = np.pad(nodes, 1, "wrap") if periodic else np.pad(nodes, 1, constant_values=graph.blank)
    for slot, (axis, shift) in enumerate(itertools.product(range(3), (1, -1))):
        expected = np.roll(padded, shift, axis)[1:-1, 1:-1, 1:-1]
        np.testing.assert_array_equal(graph.neighbours[nodes[mask], slot], expected[mask])
        np.testing.assert_array_equal(graph.coordinate(axis, nodes[mask]), np.nonzero(mask)[axis])


def test_aggregates_are_the_connected_pieces_of_blocks():
    mask = np.random.default_rng(2).random((12, 12, 12)) < 0.4
    blocks = mask.reshape(6, 2, 6, 2, 6, 2).transpose(0, 2, 4, 1, 3, 5).reshape(-1, 2, 2, 2)
    coarse = coarsen(grid_graph(mask)[0], mask.shape, (1, 1, 1))[0].graph
    assert coarse.blank == sum(ndimage.label(block)[1] for block in blocks)


@CASES
def test_coarse_operators_are_galerkin_and_colours_are_independent(shape, periodic, uniform):
    fine, steps, _ = problem(shape, periodic, uniform)
    assert any(step.graph.extra.size for step in steps)
    for step in steps:
        coarse = fine.coarsened(step)
        x = np.random.default_rng(0).standard_normal(step.graph.size)
        expected = np.bincount(step.parent, fine.to_sparse() @ (x[step.parent] * fine.active))
        np.testing.assert_allclose(coarse.to_sparse() @ x, expected, atol=1e-10)
        rows, columns = fine.to_sparse().nonzero()
        colour = np.searchsorted(fine.graph.colours, np.arange(fine.graph.size), side="right")
        assert (colour[rows] != colour[columns])[rows != columns].all()
        fine = coarse


@CASES
def test_the_cycle_is_symmetric_and_solves_in_few_iterations(shape, periodic, uniform):
    coefficients, steps, b = problem(shape, periodic, uniform)
    cycle, other = Multigrid(coefficients, steps), b.roll(1) * (b != 0)
    torch.testing.assert_close(other @ cycle.precondition(b, 0 * b), b @ cycle.precondition(other, 0 * b))
    solution = solve(cg, cycle, b.clone(), Stop(residual=1e-12), "a test")
    active = np.flatnonzero(coefficients.active)
    expected = spsolve(coefficients.to_sparse()[active][:, active], b.numpy()[active])
    np.testing.assert_allclose(solution.x[active], expected, atol=1e-4)
    cycle.precondition = lambda residual, out: torch.mul(residual, cycle.matrix.inverse, out=out)
    plain = solve(cg, cycle, b.clone(), Stop(residual=1e-12), "a test")
    assert solution.iterations < plain.iterations / 3


@CASES
def test_torch_ops_and_threads_match_the_compiled_loops(shape, periodic, uniform, monkeypatch):
    coefficients, steps, b = problem(shape, periodic, uniform)
    cycle = Multigrid(coefficients, steps)

    def results():
        return cycle.precondition(b, 0 * b), cycle.matrix.multiply(b, 0 * b), vectors.dot(b, b)

    expected = results()
    monkeypatch.setattr(threads, "_CELLS_PER_THREAD", 200)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    torch.testing.assert_close(results(), expected)
    monkeypatch.setattr(vectors, "COMPILED_DEVICES", ())
    torch.testing.assert_close(results(), expected)


def test_the_iteration_stays_on_its_device():
    # Fake CUDA tensors cannot be sliced in a CPU build of torch; meta tensors can, and they too refuse to mix.
    coefficients, steps, b = problem((12, 12, 12), False, False)
    cycle = Multigrid(coefficients, steps, device="meta")
    x, residual = torch.zeros(2, len(b), dtype=b.dtype, device="meta")
    assert next(itertools.islice(cg(cycle, x, residual), 1, None))[0].is_meta


def test_good_conductors_do_not_merge_across_a_poor_one():
    graph, _ = grid_graph(np.ones((16, 16, 16), bool))
    side = np.append(graph.coordinate(0) < 5, False)
    weights = np.where(side[:, None] == side[graph.neighbours], 1, 1e-3) * (graph.neighbours != graph.blank)
    matrix = Coefficients(graph, weights, np.zeros(graph.size), np.arange(graph.size) < graph.blank)
    parent = np.arange(graph.blank)
    for step in coarsen(graph, (16, 16, 16), (1, 1, 1), matrix):
        parent = step.parent[parent]
    assert len(set(parent)) < 200
    assert not set(parent[side[:-1]]) & set(parent[~side[:-1]])


def test_coarsening_ends_when_every_edge_is_weak():
    graph, _ = grid_graph(np.ones((8, 8, 8), bool))
    weights = 1e-3 * (graph.neighbours != graph.blank)
    matrix = Coefficients(graph, weights, np.ones(graph.size), np.arange(graph.size) < graph.blank)
    assert len(coarsen(graph, (8, 8, 8), (1, 1, 1), matrix)) == 3
