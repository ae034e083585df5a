"""The named measurements that ``measure``, ``predict`` and ensembles share."""
