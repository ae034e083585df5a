"""Sparse operators, multigrid, Krylov solvers and implicit gradients."""
