"""NI-SCOPE: the real device behind our protocol, and the model behind NI's own Python package."""
