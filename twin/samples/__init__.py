"""What is in the trap."""
