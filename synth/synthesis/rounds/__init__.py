"""The rounds of programs that make a design stable. `sequence` has their order."""
