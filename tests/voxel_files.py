"""Writers of microstructure files for the tests: the formats' own libraries where there is one."""

import zlib

import h5py
import numpy as np
import scipy.io
import tifffile
from PIL import Image

MET_TYPES = {
    "i1": "CHAR",
    "u1": "UCHAR",
    "i2": "SHORT",
    "u2": "USHORT",
    "i4": "INT",
    "u4": "UINT",
    "i8": "LONG_LONG",
    "f4": "FLOAT",
    "f8": "DOUBLE",
}


def grains(shape=(5, 6, 7), dtype=np.uint8, seed=0, most=200):
    """Labels without any symmetry, so that a swapped or mirrored axis shows."""
    return np.random.default_rng(seed).integers(0, most, shape).astype(dtype)


def rows(labels):
    """[x, y, (z)] as a viewer shows it: (pages of) rows from the top."""
    return np.ascontiguousarray(np.flip(labels, 1).T)


def picture(path, labels, **options):
    Image.fromarray(rows(labels)).save(path, **options)
    return path


def tiff(path, labels, **options):
    tifffile.imwrite(path, rows(labels), **{"photometric": "minisblack", **options})
    return path


def tiff_pages(path, labels, **options):
    """Page by page: given a whole stack one voxel wide, tifffile takes x for a channel."""
    with tifffile.TiffWriter(path) as file:
        for page in rows(labels):
            file.write(page, metadata=None, **options)
    return path


def vtk_image(labels, spacing=(1, 1, 1), on_cells=True, name="phase", scalars=True):
    from vtkmodules.vtkCommonDataModel import vtkImageData

    image = vtkImageData()
    points = [n + on_cells for n in labels.shape]
    image.SetDimensions(*points, *[1] * (3 - labels.ndim))
    image.SetSpacing(*spacing)
    data = image.GetCellData() if on_cells else image.GetPointData()
    (data.SetScalars if scalars else data.AddArray)(vtk_array(labels.ravel(order="F"), name))
    return image


def vtk_array(values, name):
    from vtkmodules.util.numpy_support import numpy_to_vtk

    array = numpy_to_vtk(values, deep=True)
    array.SetName(name)
    return array


def vti(path, image, mode="Binary", compressor="ZLib", big=False, wide=False, block=64):
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    writer = vtkXMLImageDataWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(image)
    getattr(writer, f"SetDataModeTo{mode.removeprefix('Raw')}")()
    writer.SetEncodeAppendedData(mode != "RawAppended")
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.SetByteOrder(0 if big else 1)
    writer.SetHeaderType(64 if wide else 32)
    writer.SetBlockSize(block)
    assert writer.Write()
    return path


def legacy_vtk(path, image, binary=True, version=51):
    from vtkmodules.vtkIOLegacy import vtkStructuredPointsWriter

    writer = vtkStructuredPointsWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(image)
    writer.SetFileType(2 if binary else 1)
    writer.SetFileVersion(version)
    assert writer.Write()
    return path


def metaimage(path, labels, compressed=False, text=False, **fields):
    """A header with its data beside it (.mhd) or after it (.mha)."""
    flat = labels.ravel(order="F")
    data = " ".join(map(str, flat)).encode() if text else flat.tobytes()
    data = zlib.compress(data) if compressed else data
    is_local = path.suffix == ".mha"
    header = {
        "ObjectType": "Image",
        "NDims": labels.ndim,
        "DimSize": " ".join(map(str, labels.shape)),
        "ElementType": f"MET_{MET_TYPES[labels.dtype.str[1:]]}",
        "BinaryData": not text,
        "BinaryDataByteOrderMSB": labels.dtype.byteorder == ">",
        "CompressedData": compressed,
        **fields,
    }
    default = "LOCAL" if is_local else f"{path.stem}.raw"
    header["ElementDataFile"] = header.pop("ElementDataFile", default)
    lines = "".join(f"{key} = {value}\n" for key, value in header.items()).encode()
    path.write_bytes(lines + data * is_local)
    if not is_local:
        path.with_suffix(".raw").write_bytes(data)
    return path


def npy(path, labels):
    np.save(path, labels)
    return path


def npz(path, labels):
    np.savez_compressed(path, labels=labels)
    return path


def mat(path, labels, **options):
    scipy.io.savemat(path, {"labels": labels}, **options)
    return path


def fans(path, labels, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("cell/ms", data=labels.T, **options)
    return path


VOLUME_WRITERS = {
    "plain.npy": npy,
    "packed.npz": npz,
    "plain.tif": tiff_pages,
    "deflate.tif": lambda path, labels: tiff_pages(path, labels, compression="zlib"),
    "ascii.vti": lambda path, labels: vti(path, vtk_image(labels), "Ascii"),
    "base64.vti": lambda path, labels: vti(path, vtk_image(labels), "Binary", "None"),
    "zlib.vti": lambda path, labels: vti(path, vtk_image(labels), "Appended"),
    "raw.vti": lambda path, labels: vti(path, vtk_image(labels), "RawAppended", "None"),
    "ascii.vtk": lambda path, labels: legacy_vtk(path, vtk_image(labels), binary=False),
    "binary.vtk": lambda path, labels: legacy_vtk(path, vtk_image(labels)),
    "plain.mat": mat,
    "packed.mat": lambda path, labels: mat(path, labels, do_compression=True),
    "plain.mha": metaimage,
    "packed.mha": lambda path, labels: metaimage(path, labels, compressed=True),
    "fans.h5": fans,
}
"""A file name, and what writes [x, y, z] labels to a path of that name."""
