"""From a plan and its results to what the user reads. Nothing here talks to a provider."""
