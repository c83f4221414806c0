"""The structure: its finite elements, its loads, and Newton's method with load steps."""
