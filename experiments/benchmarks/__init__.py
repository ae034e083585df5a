"""Speed and memory against peers: one module a topic, with ``rows()`` and ``SCALING``."""
