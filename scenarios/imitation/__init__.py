"""A scenario fitted to a real transient."""
