"""From sections to a fitted model."""
