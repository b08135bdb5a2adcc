import struct
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import chanfw as cf

from answers import BARE, assert_close

H = 7 * cf.complex_normal((4, 5, 3, 2), rng=1)
STORED = H.transpose(0, 3, 1, 2)
AXES = "sample, TX, sample, rx"
PAIR = np.dtype([("real", float), ("imag", float)])


def cells(values):
    row = np.empty((1, len(values)), object)
    for index, value in enumerate(values):
        row[0, index] = value
    return row


def matlab_73(path, as_cells):
    def stored(values):
        return np.ascontiguousarray(values.T).view(PAIR)

    with h5py.File(path, "w", userblock_size=512) as file:
        if as_cells:
            refs = [
                [file.create_dataset(f"#refs#/{i}", data=stored(cell)).ref]
                for i, cell in enumerate(STORED)
            ]
            file.create_dataset("H", data=refs, dtype=h5py.ref_dtype)
        else:
            file["H"] = stored(STORED)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/H", data=STORED, compression="gzip")
        file["other"] = h5py.ExternalLink("absent.h5", "/")


WRITERS = {
    "a.npy": lambda path: np.save(path, np.asfortranarray(STORED)),
    "a.npz": lambda path: np.savez_compressed(path, H=STORED, times=np.arange(4), note="text"),
    "a.mat": lambda path: savemat(path, {"H": STORED, "rate": 5, "note": "text", "none": []}),
    "packed.mat": lambda path: savemat(path, {"H": cells(STORED)}, do_compression=True),
    "struct.mat": lambda path: savemat(path, {"run": {"H": STORED, "name": "x"}}),
    "v73.mat": lambda path: matlab_73(path, False),
    "v73cells.mat": lambda path: matlab_73(path, True),
    "a.h5": hdf5,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_channels(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert np.array_equal(cf.read_channels(path, AXES, scale="none"), H.reshape(20, 3, 2))
    assert_close(cf.read_channels(path, AXES), H.reshape(20, 3, 2) / np.mean(abs(H) ** 2) ** 0.5)
    with pytest.raises(
        cf.ChanfwError, match=r"(?s)never guessed.*shape \(4, 2, 5, 3\).*cf.read_channels\("
    ):
        cf.read_channels(path)


@pytest.mark.filterwarnings("ignore::chanfw.ChanfwWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_cut_off_and_corrupt_files_get_a_message(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    whole, rng = path.read_bytes(), np.random.default_rng(1)
    for length in (0, 5, 130, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:length])
        with pytest.raises(cf.ChanfwError, match=name):
            cf.read_channels(path, AXES)
    for _ in range(0 if "73" in name or "h5" in name else 150):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(min(400, len(whole)), size=2)] = rng.integers(256, size=2)
        path.write_bytes(damaged)
        try:
            assert np.isfinite(cf.read_channels(path, AXES)).all()
        except cf.ChanfwError as error:
            assert name in str(error)


def test_absurd_sizes_are_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("H", (10**7, 4, 4), complex, chunks=(10, 4, 4))
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"shape": (10**12, 4, 4), "fortran_order": False, "descr": "<c16"}
        )
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "H.npy")
    savemat(tmp_path / "a.mat", {"H": cells([cells([np.ones((2, 2))] * 7)])})
    content = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(
        content.replace(struct.pack("<ii", 1, 7), struct.pack("<ii", 40_000, 40_000))
    )
    for path in tmp_path.iterdir():
        with pytest.raises(cf.ChanfwError, match="does not hold"):
            cf.read_channels(path, "sample,rx,tx")


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", cells(STORED), allow_pickle=True)
    with pytest.raises(cf.ChanfwError, match="nothing is unpickled"):
        cf.read_channels(tmp_path / "a.npy", "rx,tx")


def test_nan_is_dropped_and_counted(tmp_path):
    spoiled = H.copy()
    spoiled[0, :3, 1, 1] = np.nan
    np.save(path := tmp_path / "a.npy", spoiled)
    with pytest.warns(cf.ChanfwWarning, match="3 of 20 samples"):
        each = cf.read_channels(path, "sample,sample,rx,tx", scale="each")
    assert_close((abs(each) ** 2).mean(axis=(1, 2)), np.ones(17))


@pytest.mark.parametrize(
    ("axes", "variable", "message"),
    [
        (AXES, None, "choose a variable"),
        (AXES, "firts", "Did you mean 'first'"),
        ("sample,rx,tx", "first", "axes names 3"),
        ("sample,rx,rx,tx", "first", "once each"),
        (AXES, "ragged", r"shapes \(2, 2\) and \(3, 3\)"),
    ],
)
def test_choices_are_never_guessed(tmp_path, axes, variable, message):
    savemat(
        tmp_path / "a.mat",
        {"first": STORED, "second": STORED, "ragged": cells([np.eye(2), np.eye(3)])},
    )
    with pytest.raises(cf.ChanfwError, match=message):
        cf.read_channels(tmp_path / "a.mat", axes, variable)


def test_exports_have_named_axes(tmp_path):
    link = BARE.replace(clusters=cf.exponential_profile(1e-7, taps=4), doppler_hz=10)
    fading, times = cf.Kronecker().realize(link, size=2, rng=1), [0, 0.1, 0.2]
    for name, load in (("a.npz", np.load), ("a.mat", loadmat)):
        cf.export_fading(fading, tmp_path / name, times)
        found = load(tmp_path / name)
        assert (
            np.array_equal(found["H"], fading.at(times))
            and found["axes"].item() == "batch,time,tap,rx,tx"
        )
        assert np.array_equal(found["delays_s"].ravel(), link.delays_s)
    cf.export_fading(fading, tmp_path / "a.h5", times, [0, 1e6])
    with h5py.File(tmp_path / "a.h5") as file:
        assert np.array_equal(file["H"], fading.frequency_response(times, [0, 1e6]))
        assert [axis.label for axis in file["H"].dims] == ["batch", "time", "frequency", "rx", "tx"]
        assert file["H"].dims[2][0][()].tolist() == [0, 1e6]
    with pytest.raises(cf.ChanfwError, match="Known: .h5"):
        cf.export_fading(fading, tmp_path / "a.csv", times)
