import h5py
import meshio
import numpy as np
import pytest

from fe2fft import InputError, read_mesh, read_microstructure

SQUARE = meshio.Mesh([[0.0, 0], [1, 0], [1, 1], [0, 1]], [("triangle", [[0, 1, 2], [0, 2, 3]])])


@pytest.mark.parametrize(("name", "heavy"), [("a.xdmf", "a.h5"), ("a.med", "a.med")])
def test_a_mesh_is_read_while_the_script_holds_its_file_open(tmp_path, name, heavy):
    SQUARE.write(tmp_path / name)
    with h5py.File(tmp_path / heavy):
        assert len(read_mesh(tmp_path / name).points) == 4


def test_nodes_whose_source_is_lost_are_not_read_as_zeros(tmp_path):
    SQUARE.write(tmp_path / "a.xdmf")
    layout = h5py.VirtualLayout((4, 2), float)
    layout[:] = h5py.VirtualSource("lost.h5", "nodes", (4, 2))
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["data0"]
        file.create_virtual_dataset("data0", layout)
    with pytest.raises(InputError, match="data0 lie in other files"):
        read_mesh(tmp_path / "a.xdmf")


def test_a_link_to_another_file_is_named(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["labels"] = np.eye(4, dtype=int)
    with h5py.File(tmp_path / "index.h5", "w") as file:
        file["cell"] = h5py.ExternalLink("scan.h5", "labels")
    with pytest.raises(InputError, match=r"cell is a link to scan\.h5"):
        read_microstructure(tmp_path / "index.h5")
