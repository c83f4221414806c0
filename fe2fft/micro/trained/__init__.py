"""Trained modes on clusters of voxels: a cell whose cost does not depend on its voxel count."""
