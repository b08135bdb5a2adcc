"""Octave's files, complex numbers in two parts, and packets of mixed shapes."""

import re
import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io

import chanfw as cf

from answers import assert_close
from mutations import assert_survives

H = cf.complex_normal((6, 3, 2), rng=1)


def text(path):
    values = "".join(f" ({v.real:.17g},{v.imag:.17g})\n" for v in H.ravel("F"))
    path.write_text(
        "# Created by Octave 7.3.0\n"
        "# name: note\n# type: string\n# elements: 1\n# length: 2\nhi\n\n\n"
        "# name: run\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n"
        f"# name: H\n# type: complex matrix\n# ndims: 3\n 6 3 2\n{values}\n\n"
    )


def hdf5(path):
    with h5py.File(path, "w") as file:
        group = file.create_group("H")
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        group["type"] = np.bytes_("complex matrix")
        group["value"] = H.T.copy().view([("real", float), ("imag", float)])


def with_letters(path):
    """Octave declares four bytes too many for a matrix of three or four letters."""
    scipy.io.savemat(path, {"H": H}, appendmat=False)
    letters = struct.pack("<8I2H4s2H4s", 6, 8, 4, 1, 5, 8, 3, 1, 1, 1, b"p", 16, 3, b"VHV")
    packed = zlib.compress(struct.pack("<2I", 14, len(letters) + 4) + letters)
    whole = path.read_bytes()
    path.write_bytes(whole[:128] + struct.pack("<2I", 15, len(packed)) + packed + whole[128:])


def saved(**variables):
    return lambda path: scipy.io.savemat(path, variables)


WRITERS = {
    "text": text,
    "hdf5": hdf5,
    "letters": with_letters,
    "two variables": saved(csi_re=H.real, csi_im=H.imag),
    "an axis of parts": saved(csi=np.stack([H.real, H.imag], axis=-1)),
    "beside real values": saved(H=H, snr=np.ones((6, 30, 3))),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_call_that_is_offered_reads_the_channels(tmp_path, name):
    WRITERS[name](path := tmp_path / "h.mat")
    with pytest.raises(cf.ChanfwError) as caught:
        cf.read_channels(path)
    axes, variable = re.search(r"--axes (\S+) --variable (\S+)", str(caught.value)).groups()
    assert_close(cf.read_channels(path, axes, variable, scale="none"), H)


def test_packets_of_mixed_shapes(tmp_path):
    cells = np.empty(8, object)
    cells[:] = [{"csi": each} for each in (*H, *2 * H[:2, :2])]
    scipy.io.savemat(path := tmp_path / "log.mat", {"log": cells})
    with pytest.warns(cf.ChanfwWarning, match=r"2 of 8 cells .* such as \[2x2\]"):
        assert_close(cf.read_channels(path, "packet,rx,tx", "log.csi", scale="none"), H)
    assert_close(cf.read_array(path, "log.csi[2x2]"), 2 * H[:2, :2])


@pytest.mark.parametrize("name", ["text", "letters", "hdf5"])
def test_damaged_files(tmp_path, name):
    WRITERS[name](path := tmp_path / "h.mat")
    assert_survives(path, lambda path: cf.read_channels(path, "sample,rx,tx"))
