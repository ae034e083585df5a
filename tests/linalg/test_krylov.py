import itertools

import pytest
import torch
from scipy import sparse

import torchpore as tp
from torchpore.linalg.krylov import cg_steps, conjugate_gradient, minres_steps
from torchpore.linalg.sor import sor


def random(*shape, seed=0):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def definite(*shape, seed=0):
    factor = random(*shape, shape[-1], seed=seed)
    return factor @ factor.mT + 3 * torch.eye(shape[-1])


def test_conjugate_gradients_solve_a_batch_with_an_empty_system_in_it():
    matrices, rhs = definite(3, 20), random(3, 20) * torch.tensor([[1], [0], [1e-12]])
    diagonal = matrices.diagonal(dim1=1, dim2=2)
    solution = conjugate_gradient(
        lambda x: torch.einsum("bij,bj->bi", matrices, x), rhs, precondition=lambda r: r / diagonal, tolerance=1e-12
    )
    torch.testing.assert_close(solution.x, torch.linalg.solve(matrices, rhs), rtol=1e-7, atol=0)


def test_over_relaxation_solves_a_chain_faster_than_gauss_seidel():
    chain = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(30, 30))
    rhs = random(2, 30)
    fast, slow = (sor(chain, rhs, relaxation=relaxation, tolerance=1e-11) for relaxation in (1.82, 1))
    torch.testing.assert_close(fast.x, torch.linalg.solve(torch.tensor(chain.toarray()), rhs.T).T)
    assert fast.iterations < slow.iterations / 8
    with pytest.raises(tp.InputError, match="relaxation"):
        sor(chain, rhs, relaxation=2)


def test_running_out_of_iterations_raises():
    matrix = definite(20)
    with pytest.raises(tp.ConvergenceError, match="2 iterations"):
        conjugate_gradient(matrix.mv, random(20), max_iterations=2)
    with pytest.raises(tp.ConvergenceError, match="2 iterations"):
        sor(sparse.csr_array(matrix.numpy()), random(20), max_iterations=2)


@pytest.mark.parametrize("method", ["cg", "minres"])
def test_each_step_reports_its_true_gain_and_residual(method):
    matrix, inverse = definite(12), torch.linalg.inv(definite(12, seed=1))
    b, x = random(12, seed=2), torch.zeros(12, dtype=torch.float64)
    if method == "cg":
        steps = cg_steps(matrix.mv, inverse.mv, x, b.clone())
    else:
        matrix[8:, 8:] = 0
        steps = minres_steps(
            lambda z, a, keep, out: out.addmv_(matrix, z, alpha=a, beta=keep),
            lambda v, out: out.copy_(inverse @ v),
            x,
            b.clone(),
        )
    for step in itertools.islice(steps, 25):
        residual = b - matrix @ x
        torch.testing.assert_close(step.gain, b @ x + x @ residual)
        torch.testing.assert_close(step.residual, residual @ inverse @ residual)
    torch.testing.assert_close(x, torch.linalg.solve(matrix, b))
