"""The trajectory engine: ions pushed through the solved field, with none of the line engine's averaging."""
