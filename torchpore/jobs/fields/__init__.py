"""A list of fields: one rock's pictures, each with its own scale, crop and corrections."""
