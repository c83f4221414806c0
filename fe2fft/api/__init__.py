"""What users hold. It joins the layers and has no numerics."""
