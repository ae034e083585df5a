"""One script a paper or study. Run ``python -m experiments.NAME`` from the checkout."""
