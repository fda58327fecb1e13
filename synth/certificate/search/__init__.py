"""Looking for evidence in floating point. A mistake here can only lose a proof."""
