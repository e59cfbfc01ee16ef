"""From masses to formulas."""
