"""A design: each unit's participation factors and controllers, and what they ask of it."""
