"""Exact proofs about a design. `search` finds the evidence, and `check` decides what it proves."""
