"""Files that hold something else than plain numbers, or that another reader is for."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import chanfw as cf


def test_matlab_objects_and_sparse_matrices_are_refused_by_name(tmp_path):
    with h5py.File(path := tmp_path / "new.mat", "w", userblock_size=512) as file:
        for name, kind in (("H", "single"), ("label", "string"), ("rows", "table")):
            file[name] = np.full((1, 6), 2, np.float32 if name == "H" else np.uint32)
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        sparse = file.create_group("S")
        sparse.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(3))
        sparse["jc"], sparse["ir"], sparse["data"] = [0, 1, 1], [2], [5.0]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert cf.read_array(path).tolist() == [[2]] * 6
    scipy.io.savemat(old := tmp_path / "old.mat", {"S": scipy.sparse.eye(3)})
    for source, name, words in (
        (path, "label", "class 'string'"),
        (path, "S", "sparse"),
        (old, None, "sparse"),
    ):
        with pytest.raises(cf.ChanfwError, match=words):
            cf.read_array(source, name)


def test_other_readers_are_pointed_to(tmp_path):
    (traced := tmp_path / "city.paths.t001_01.r002.p2m").write_text("1\n1 0\n")
    with pytest.raises(cf.ChanfwError, match="read_insite"):
        cf.read_paths(traced, cf.ULA(1), cf.ULA(1))
    for name, content in (("log", b"\x01\x89\xbb" + bytes(400)), ("a.pcap", bytes(50))):
        (tmp_path / name).write_bytes(content)
        with pytest.raises(cf.ChanfwError, match="csiread.*clean_capture"):
            cf.read_channels(tmp_path / name)
