"""The arrays of a VTK XML file: text, base64 or appended, and perhaps compressed."""

import base64
import lzma
import re
import zlib
from bisect import bisect_right
from xml.etree import ElementTree

import numpy as np

from fe2fft.errors import InputError
from fe2fft.io.meshes.files import optional, within_limit
from fe2fft.io.meshes.text import numbers, xml_root
from fe2fft.tensors import Array


class XmlFile:
    def __init__(self, data: bytes) -> None:
        self._appended = memoryview(b"")
        self._encoded = False
        if start := re.search(rb"<AppendedData([^<>]*)>\s*_", data):
            self._appended = memoryview(data)[start.end() : data.rfind(b"</AppendedData>")]
            self._encoded = b"base64" in start[1]
            data = data[: start.start()] + b"</VTKFile>"
        self.root = xml_root(data)
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = self._dtype(self.root.get("header_type", "UInt32"))
        offsets = {int(e.attrib["offset"]) for e in self.root.iter() if "offset" in e.attrib}
        self._offsets = sorted(offsets | {len(self._appended) + 1})

    @staticmethod
    def is_scalar(element: ElementTree.Element) -> bool:
        numeric = element.get("type", "").startswith(("Int", "UInt", "Float"))
        return numeric and int(element.get("NumberOfComponents") or 1) == 1

    def array(self, element: ElementTree.Element, count: int) -> Array:
        """The values of a DataArray, which must number `count`."""
        within_limit("numbers in one array", count)
        dtype = self._dtype(element.attrib["type"])
        text = " ".join([element.text or "", *(child.tail or "" for child in element)]).encode()
        encoding = element.get("format", "ascii")
        if encoding == "ascii":
            values = numbers(text)
        else:
            stored = self._stored(element) if encoding == "appended" else _from_base64(text)
            values = np.frombuffer(self._unpacked(stored, count * dtype.itemsize), dtype)
        if len(values) != count:
            name = element.get("Name", "")
            raise InputError(f"the array {name!r} holds {len(values):,} numbers, not {count:,}")
        return values

    def _dtype(self, name: str) -> np.dtype:
        if not re.fullmatch(r"U?Int(8|16|32|64)|Float(32|64)", name):
            raise InputError(f"{name!r} is not one of VTK's types of number")
        return np.dtype(name.lower()).newbyteorder(self._order)  # type: ignore[arg-type]

    def _stored(self, element: ElementTree.Element) -> memoryview:
        start = int(element.attrib["offset"])
        stored = self._appended[start : self._offsets[bisect_right(self._offsets, start)]]
        return _from_base64(bytes(stored)) if self._encoded else stored

    def _unpacked(self, stored: memoryview, size: int) -> bytes | memoryview:
        """Compressed, the header is: blocks, size of a block, of the last, and each stored size."""
        word, compressor = self._header.itemsize, self.root.get("compressor")
        first = int(np.frombuffer(stored, self._header, 1)[0])
        if not compressor:
            return stored[word : word + first]
        _, block, last, *lengths = np.frombuffer(stored, self._header, 3 + first).tolist()
        at = word * (3 + first)
        claimed = (first - 1) * block + (last or block) if first else 0
        if claimed != size or sum(lengths) > len(stored) - at or not (block or last or not first):
            raise InputError("a compressed array does not hold what the file claims")
        data = bytearray()
        for length in lengths:
            most = max(1, min(block or last, size - len(data)))
            data += _inflated(compressor, stored[at : at + length], most)
            at += length
        return memoryview(data)


def _from_base64(text: bytes) -> memoryview:
    """A header and its data may be encoded apart, each with its padding."""
    return memoryview(b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", text))))


def _inflated(compressor: str, block: memoryview, most: int) -> bytes:
    if compressor == "vtkZLibDataCompressor":
        stream = zlib.decompressobj()
    elif compressor == "vtkLZMADataCompressor":
        stream = lzma.LZMADecompressor()  # type: ignore[assignment]
    elif compressor == "vtkLZ4DataCompressor":
        lz4 = optional("lz4.block", "a file compressed with LZ4")
        try:
            return lz4.decompress(block, uncompressed_size=min(most, 256 * len(block)))
        except lz4.LZ4BlockError as error:
            raise InputError(f"a compressed array is damaged ({error})") from None
    else:
        raise InputError(f"the compressor {compressor!r} is not known")
    data = stream.decompress(block, most + 1)
    if not stream.eof:
        raise InputError("a compressed array is damaged")
    return data
