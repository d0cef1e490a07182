"""Clifford twins of a circuit, and their ideal distributions. Private."""
