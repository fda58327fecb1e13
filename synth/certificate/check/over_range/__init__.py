"""The claim `stability-over-range`: the range theorem of docs/proofs.md. Start at `claim`."""
