"""Fleets too large for the rounds: an aggregate equivalent, and then one program a partition."""
