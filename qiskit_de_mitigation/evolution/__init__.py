"""Differential evolution on arrays. Knows nothing quantum. Private."""
