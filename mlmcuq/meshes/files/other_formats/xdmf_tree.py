"""An XDMF file's XML, with its inclusions and references followed, and the arrays that it points to."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.config.errors import InputError

MOST_INCLUSIONS = 8
"""One inside another. More stand for a circle."""
NUMBERS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


class Tree:
    def __init__(self, path: Path) -> None:
        self.companions: dict[Path, None] = {}
        """The other files that have been read, in order."""
        self._folders: dict[Any, Path] = {}
        self.root = self._parse(path.resolve())

    def children(self, element: Any, tag: str) -> list[Any]:
        found = []
        for child in element.iterchildren("{*}include", tag):
            found += self._followed(child, tag, 0)
        return found

    def array(self, item: Any) -> Any:
        """A DataItem's values."""
        if (kind := option(item, "ItemType", "Type") or "uniform") != "uniform":
            raise InputError(f"a DataItem of the type {kind} is not supported. Save the mesh as .vtu.")
        text, form = "".join(item.itertext()).strip(), option(item, "Format") or "xml"
        if form == "hdf":
            return self._from_hdf5(item, text)
        number = option(item, "NumberType", "DataType") or "float"
        # Text holds all the digits that it shows, whatever the standard's default precision.
        default = "1" if "char" in number else "8" if form == "xml" else "4"
        dtype = np.dtype(NUMBERS[number] + item.get("Precision", default))
        shape = [int(size) for size in item.get("Dimensions", "-1").split()]
        if form == "xml":
            return np.array(text.split(), dtype=dtype).reshape(shape)
        dtype = dtype.newbyteorder({"big": ">", "little": "<"}.get(option(item, "Endian"), "="))
        path, offset = self._companion(item, text), int(item.get("Seek", 0))
        return np.fromfile(path, dtype, count=int(np.prod(shape)), offset=offset).reshape(shape)

    def _followed(self, element: Any, tag: str, depth: int) -> list[Any]:
        if depth > MOST_INCLUSIONS:
            raise InputError("its references lead round in a circle.")
        root, pointer = element.getroottree().getroot(), element.get("Reference")
        if element.tag != tag:
            if name := element.get("href"):
                root = self._parse(self._companion(element, name))
            pointer = element.get("xpointer", "/*")
        elif pointer is None:
            return [element]
        elif pointer == "XML":
            pointer = element.text
        if steps := re.fullmatch(r"element\(([/\d]+)\)", pointer := pointer.strip()):
            pointer = re.sub(r"\d+", r"*[\g<0>]", steps[1])
        if not (targets := root.xpath(re.sub(r"^xpointer\((.*)\)$", r"\1", pointer, flags=re.DOTALL))):
            raise InputError(f"the reference {pointer} leads nowhere.")
        return [
            end for target in targets if target.tag == tag for end in self._followed(target, tag, depth + 1)
        ]

    def _from_hdf5(self, item: Any, text: str) -> Any:
        import h5py

        name, _, place = text.rpartition(":")
        path = self._companion(item, name.strip())
        if not h5py.is_hdf5(path):
            raise InputError(f"it keeps its arrays in {path}, which is not an HDF5 file.")
        with h5py.File(path, "r") as file:
            if (dataset := file.get(place.strip())) is None:
                raise InputError(f"it needs the array {place}, which {path} does not hold.")
            if dataset.file != file:  # an external link
                self.companions[Path(dataset.file.filename)] = None
            return np.asarray(dataset[()])

    def _companion(self, element: Any, name: str) -> Path:
        folder = self._folders[element.getroottree().getroot()]
        path = folder / name.replace("\\", "/")
        if not path.is_file():
            raise InputError(f"it needs {path}, and there is no such file. Keep the two together.")
        self.companions[path] = None
        return path

    def _parse(self, path: Path) -> Any:
        from lxml import etree

        parser = etree.XMLParser(
            huge_tree=True, no_network=True, remove_comments=True, resolve_entities="internal"
        )
        root = etree.fromstring(path.read_bytes().lstrip(), parser)
        self._folders[root] = path.parent
        return root


def option(element: Any, *names: str) -> str:
    """An attribute, which XDMF 2 and 3 name differently, in lower case."""
    return next((str(element.get(name)).lower() for name in names if element.get(name)), "")
