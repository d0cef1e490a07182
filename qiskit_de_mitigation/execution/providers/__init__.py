"""What a sampler and its device allow, and the jobs that are with them."""
