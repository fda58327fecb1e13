"""Format 3: whether the converters can hold the envelope, and the search for a failure in it."""
