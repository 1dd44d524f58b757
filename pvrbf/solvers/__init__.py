"""Solvers of (K + λ) c + P d = f, Pᵀ c = 0, and the conditional variances that go with them."""
