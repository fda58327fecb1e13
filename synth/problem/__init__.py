"""The schemas of what users write: problems and scenarios, as validated immutable values."""
