"""Small files that would unpack to huge ones are refused, in a process whose memory and CPU time are capped."""

import gzip
import struct
import subprocess
import sys
import zlib

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cdflib.cdfwrite import CDF

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")]

READ = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
import attitwin
for read in (attitwin.read_telemetry, attitwin.read_orbit, attitwin.inspect_data):
    try:
        print(getattr(read(sys.argv[1]), "problems", "read"))
    except attitwin.InputError as error:
        print(error)
"""
NAMES = ["time", "mag_x_nT", "mag_y_nT", "mag_z_nT", "x_m", "y_m", "z_m"]


def zeros(gigabytes, head=b"", wbits=zlib.MAX_WBITS):
    """A stream that is built from one block, packed once."""
    packer = zlib.compressobj(wbits=wbits)
    first = packer.compress(head) + packer.flush(zlib.Z_FULL_FLUSH)
    return first + (packer.compress(bytes(10**7)) + packer.flush(zlib.Z_FULL_FLUSH)) * 100 * gigabytes


def rows_in_gzip(path):
    path.write_bytes(gzip.compress(",".join(NAMES).encode() + b"\n") + gzip.compress(b"1,2,3,4,5,6,7\n" * 10**6) * 500)


def one_line_in_gzip(path):
    path.write_bytes(gzip.compress(b"1," * 10**7) * 200)


def rows_in_hdf5(path):
    with h5py.File(path, "w") as file:
        for name in NAMES:
            file.create_dataset(name, (10**10,), "f8", chunks=(1000,))


def columns_in_hdf5(path):
    with h5py.File(path, "w") as file:
        for name in NAMES:
            file.create_dataset(name, (9 * 10**6,), "S900", chunks=(1000,))


def chunk_in_hdf5(path):
    with h5py.File(path, "w") as file:
        for name in NAMES:
            dataset = file.create_dataset(
                name, (100,), "f8", maxshape=(None,), chunks=(25 * 10**7,), compression="gzip"
            )
            dataset.id.write_direct_chunk((0,), zeros(2))


def rows_in_parquet(path):
    table = pa.table(dict.fromkeys(NAMES, np.ones(10**6, np.int8)))
    with pq.ParquetWriter(path, table.schema) as writer:
        for _ in range(11):
            writer.write_table(table)


def text_in_parquet(path):
    column = pa.DictionaryArray.from_arrays(np.zeros(10**4, np.int32), ["7" * 10**6])
    pq.write_table(
        pa.table(dict.fromkeys(NAMES, column)),
        path,
        store_schema=False,
        dictionary_pagesize_limit=10**7,
        write_statistics=False,
    )


def array_in_mat(path):
    stream = zeros(3, struct.pack("<II", 14, 3 * 10**9))
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(stream)) + stream)


def whole_cdf(path):
    stream = zeros(3, wbits=zlib.MAX_WBITS | 16)
    path.write_bytes(
        bytes.fromhex("cdf30001cccc0001") + struct.pack(">qiqqi", 32 + len(stream), 10, 0, 1000, 0) + stream
    )


def sparse_cdf(path):
    with CDF(path.with_suffix(".cdf")) as file:
        for name in NAMES:
            spec = {
                "Variable": name,
                "Data_Type": 45,
                "Num_Elements": 1,
                "Rec_Vary": True,
                "Dim_Sizes": [],
                "Sparse": "pad_sparse",
            }
            file.write_var(spec, {}, [[0, 10**9], np.ones(2)])
    path.with_suffix(".cdf").rename(path)


BOMBS = [rows_in_gzip, one_line_in_gzip, rows_in_hdf5, columns_in_hdf5, chunk_in_hdf5, rows_in_parquet, text_in_parquet]
BOMBS += [array_in_mat, whole_cdf, sparse_cdf]


@pytest.mark.parametrize("write", BOMBS)
def test_refused_within_the_caps(write, tmp_path):
    write(path := tmp_path / "file")
    assert path.stat().st_size < 20e6
    done = subprocess.run([sys.executable, "-c", READ, path], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    cause = "not a date|no orbit|do not say" if write is text_in_parquet else "which is the limit"
    lines = done.stdout.splitlines()
    assert len(lines) == 3 and all(any(each in line for each in cause.split("|")) for line in lines), done.stdout
