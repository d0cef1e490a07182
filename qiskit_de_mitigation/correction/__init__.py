"""Undoing noise: the kernels, the projection and the mitigated result. Private."""
