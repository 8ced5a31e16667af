"""The parametric QP and its explicit solution."""
