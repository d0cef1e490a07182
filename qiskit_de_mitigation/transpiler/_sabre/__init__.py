"""Trials that Sabre routes: for a named routing method, and for classical logic."""
