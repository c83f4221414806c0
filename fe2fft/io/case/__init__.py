"""Case files: from TOML text to the objects of the layers below, with every mistake listed."""
