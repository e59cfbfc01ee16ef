"""The shortest record that resolves given ions to a given accuracy, found by trying simulated ones."""
