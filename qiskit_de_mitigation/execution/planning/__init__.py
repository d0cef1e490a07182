"""What a call will run, and what that costs."""
