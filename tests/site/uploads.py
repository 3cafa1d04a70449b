"""A file of each format that the package reads: how to write it, and the call that loads it."""

import shutil

import h5py
import numpy as np
import pandas as pd
from scipy.io import savemat

import hbisac as hb

H = np.arange(6).reshape(2, 3) + 1j
LOG = pd.DataFrame({"time": [1, 2, 3], "azimuth_deg": [-20.5, 3.25, 41.0]})
OCTAVE = "# name: H\n# type: complex matrix\n# rows: 1\n# columns: 2\n (1,2) (3,4)\n"
CHANNEL, ANGLES = "hb.load_channel({})", "hb.load_angles({})"


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["H"] = H


def sample(path):
    shutil.copy(hb.samples.path(path.name), path)


FILES = {
    "channel.npy": (lambda path: np.save(path, H), CHANNEL),
    "in_three_chunks.npy": (
        lambda path: np.save(path, np.arange(1, 25_001)[:, None, None] * H),
        "hb.load_channel({}, axes=('time', 'rx', 'tx'), select=dict(time=24_000))",
    ),
    "channel.npz": (lambda path: np.savez(path, H=H), CHANNEL),
    "packed.npz": (lambda path: np.savez_compressed(path, H=H), CHANNEL),
    "channel.mat": (lambda path: savemat(path, {"H": H}, do_compression=True), CHANNEL),
    "version_4.mat": (lambda path: savemat(path, {"H": H}, format="4"), CHANNEL),
    "octave.mat": (lambda path: path.write_text(OCTAVE), CHANNEL),
    "channel.h5": (hdf5, CHANNEL),
    "channel.csv": (lambda path: np.savetxt(path, H, delimiter=","), CHANNEL),
    "street_bearings.csv": (
        sample,
        "hb.load_angles({}, 'Bearing (°)', boresight=10, outside='drop')",
    ),
    "log.tsv": (lambda path: LOG.to_csv(path, sep="\t", index=False), ANGLES),
    "log.txt": (lambda path: LOG.to_csv(path, sep=" ", index=False), ANGLES),
    "utf_16.dat": (lambda path: LOG.to_csv(path, encoding="utf-16", index=False), ANGLES),
    "log.json": (lambda path: LOG.to_json(path, orient="records"), ANGLES),
    "log.jsonl": (lambda path: LOG.to_json(path, orient="records", lines=True), ANGLES),
    "log.xlsx": (lambda path: LOG.to_excel(path, index=False), ANGLES),
    "log.npy": (lambda path: np.save(path, LOG.azimuth_deg), "hb.load_angles({}, unit='deg')"),
    "log.mat": (lambda path: savemat(path, LOG.to_dict("list")), ANGLES),
}
