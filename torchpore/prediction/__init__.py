"""From a fitted model to a rock's properties, with their uncertainty."""
