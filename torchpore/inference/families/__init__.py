"""The families of model, one file for each."""
