"""The contestants. Each module has `prepare(labels, job)`, which does all that is not timed and
returns a function that solves the job and gives its `seconds`, `iterations` and mean `stress`."""
