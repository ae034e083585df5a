"""A whole well from its core table: each plug is a member of an ensemble, and the measured ones calibrate all."""
