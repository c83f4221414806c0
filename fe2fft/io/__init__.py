"""Case files, microstructure and mesh readers, result files, checkpoints and pictures."""
