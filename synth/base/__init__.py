"""What every part shares: errors, size limits, progress and phrases."""
