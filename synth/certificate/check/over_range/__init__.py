"""The claim `stability-over-range`: Theorem 4 of docs/proofs.md. A reviewer starts at `claim`."""
