"""Exact proofs about a design.

`issue` searches for evidence in floating point. `verify` trusts none of that: it checks the
evidence in rational arithmetic, and imports neither a solver nor the simulator.
"""
