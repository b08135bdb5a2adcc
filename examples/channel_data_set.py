"""A data set of channels and places along a street, written to HDF5 and read by a DataLoader."""

import h5py
import numpy as np
from torch.utils.data import DataLoader, Dataset

import chanfw as cf
from chanfw_standards import Panel, UMi

BAND_HZ = (np.arange(32) - 16) * 120e3


class Channels(Dataset):
    """Each item is the channel at one time, and the user's place then."""

    def __init__(self, path):
        self.path, self.file = path, None
        with h5py.File(path) as file:
            self.count = len(file["H"])

    def __len__(self):
        return self.count

    def __getitem__(self, index):
        self.file = self.file or h5py.File(self.path)  # each worker opens the file for itself
        return self.file["H"][index], self.file["users_m"][index, 0]


if __name__ == "__main__":
    station = cf.Nodes(Panel(2, 4), [[0, 0, 10]])
    car = cf.Nodes.along(cf.ULA(1, slant_deg=[0]), [0, 20], [[[40, -100, 1.5]], [[40, 100, 1.5]]])
    moving = cf.Layout(station, car).realize(UMi(spatial_consistency=True), 1, dtype=np.complex64)
    cf.export_fading(moving, "street.h5", np.arange(0, 20, 0.01), BAND_HZ)

    loader = DataLoader(Channels("street.h5"), batch_size=64, shuffle=True)
    channels, places = next(iter(loader))
    print(f"{len(loader)} batches of {tuple(channels.shape)} and {tuple(places.shape)}")
