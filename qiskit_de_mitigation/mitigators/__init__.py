"""Choosing a correction: genomes, the fitness, the baselines and the plugin loader. Private."""
