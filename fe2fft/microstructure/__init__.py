"""Labelled voxels and shape generators."""
