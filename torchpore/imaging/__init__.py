"""Segmentation, alignment of serial sections and resampling."""
