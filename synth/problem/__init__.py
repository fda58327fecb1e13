"""What users write: problems, scenarios and fleet tables, as validated immutable values."""
