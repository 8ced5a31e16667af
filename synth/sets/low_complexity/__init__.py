"""Invariant sets {x : |W⁻¹x| ≤ 1} with 2n facets, found together with their gain."""
