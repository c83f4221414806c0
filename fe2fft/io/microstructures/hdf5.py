"""HDF5 files: FANS's, DREAM.3D's of the versions 7 and 8, and MATLAB's of version 7.3."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from fe2fft.errors import InputError
from fe2fft.io.decoding import shortfall
from fe2fft.io.hdf5_access import opened, require_within_reach
from fe2fft.io.microstructures.stored import Region, Stored, Voxels

_SMALL = 2**24


def arrays(path: Path, files: ExitStack) -> list[Stored]:
    file = files.enter_context(opened(path))
    is_dream3d = "FileVersion" in file.attrs and (
        "DataContainers" in file or "DataStructure" in file
    )
    found: list[Stored] = []

    seen: set[h5py.h5d.DatasetID] = set()

    def visit(name: str | bytes, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "biuf":
            is_text = _text(item.attrs.get("MATLAB_class", "")) == "char"
            if not is_text and not _text(name).startswith(("#refs#", "#subsystem#")):
                stored = _stored(_text(name), item, is_dream3d)
                found.append(replace(stored, minor=True) if item.id in seen else stored)
                seen.add(item.id)

    outside: list[str] = []

    def visit_link(name: str | bytes, link: object) -> None:
        if isinstance(link, h5py.ExternalLink):
            outside.append(f"{_text(name)} is a link to {link.filename}")
        else:
            visit(name, file.get(name))

    file.visititems_links(visit_link)
    if outside and not found:
        raise InputError(f"it holds no array of its own: {outside[0]}; give that file instead")
    return found


def _text(value: object) -> str:
    if isinstance(value, np.ndarray) and value.size:
        value = value.flat[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _stored(name: str, dataset: h5py.Dataset, is_dream3d: bool) -> Stored:
    """A dataset is [z, y, x], with any last axis of one component, unless it says otherwise."""
    lengths = dataset.shape[:3] if dataset.shape[3:] == (1,) else dataset.shape
    is_reversed = _text(dataset.attrs.get("permute_order", "zyx")).lower().startswith("z")
    step = -1 if is_reversed else 1
    shape, spacing, minor = lengths[::step], None, is_dream3d
    if "element_size_um" in dataset.attrs:
        spacing = np.ravel(dataset.attrs["element_size_um"])[-len(shape) :][::step].tolist()
    cells, edges = _image_geometry(dataset.parent.parent)
    if (
        cells
        and math.prod(cells) == dataset.size
        and (shape == cells or max(lengths) == dataset.size)
    ):
        shape, spacing, minor = cells, edges, False

    def load(region: Region) -> Voxels:
        require_within_reach(name, dataset)
        _check_written(dataset)
        if shape != lengths[::step]:
            return Voxels(dataset[()].reshape(shape, order="F")[region])
        values = dataset[(*region[::step], *[0] * (dataset.ndim - len(lengths)))]
        return Voxels(values.T if is_reversed else values)

    return Stored(name, shape, dataset.dtype.name, load, spacing, minor)


def _image_geometry(group: h5py.Group) -> tuple[tuple[int, ...], Sequence[float] | None]:
    """DREAM.3D's cells and spacing: attributes in version 8, a subgroup in version 7."""
    if "_DIMENSIONS" in group.attrs:
        cells, spacing = group.attrs["_DIMENSIONS"], group.attrs.get("_SPACING")
    elif "_SIMPL_GEOMETRY/DIMENSIONS" in group:
        cells = group["_SIMPL_GEOMETRY/DIMENSIONS"][:3]
        spacing = group.get("_SIMPL_GEOMETRY/SPACING")
    else:
        return (), None
    # A grid without a spacing is rectilinear: its voxels differ in size, and none may be assumed.
    edges = [math.nan] * 3 if spacing is None else [float(str(edge)) for edge in spacing[:3]]
    return tuple(int(n) for n in cells), edges


def _check_written(dataset: h5py.Dataset) -> None:
    """HDF5 answers with a fill value for all that was never written, however much that is."""
    if dataset.chunks is None:
        held = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
        if held < dataset.size * dataset.id.get_type().get_size():
            raise shortfall(dataset.nbytes, held)
        return
    held = dataset.id.get_num_chunks() * math.prod(dataset.chunks)
    if not held or dataset.size > max(_SMALL, 100 * held):
        raise shortfall(dataset.size, held, "voxels")
