"""Certified controllers for fleets of grid-forming converters."""
