"""Opening a user's HDF5 file, and telling data that are out of reach from damage."""

from pathlib import Path

import h5py

from fe2fft.errors import InputError


def opened(path: Path) -> h5py.File:
    """Without a lock, which cluster file systems refuse, unless this process holds one already."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        return h5py.File(path, "r")


def require_within_reach(name: str, dataset: h5py.Dataset) -> None:
    """HDF5 answers with a fill value where the source of a virtual dataset is missing."""
    if dataset.external or dataset.is_virtual:
        raise InputError(f"the data of {name} lie in other files; copy them into this one")
    filters = dataset.id.get_create_plist()
    for code, _, _, label in map(filters.get_filter, range(filters.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{name} is compressed by the plugin {label.decode(errors='replace') or code}; "
                "repack it with `h5repack -f GZIP=4`"
            )
