"""One cell: patterns, the Green table, transforms, integration points, schemes, tangents."""
