"""Trials that a beam search routes, with an eye on depth and on error rates."""
