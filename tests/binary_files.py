"""The simulator's signals in the binary formats that people have."""

import gzip
import io
import struct
import zipfile

import edfio
import numpy as np
import openpyxl
from fitdecode.utils import compute_crc
from scipy.io import savemat

from tests.export_files import ecg_uv

_RECORD, _HRV = 20, 78
_FIT_TYPES = {"B": 0x0D, "H": 0x84, "I": 0x86}


def _written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def npy(array):
    return _written(np.save, array)


def npz(**arrays):
    return _written(np.savez_compressed, **arrays)


def mat(**variables):
    return _written(savemat, variables, do_compression=True)


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def gzipped(content):
    return gzip.compress(content if isinstance(content, bytes) else content.encode(), mtime=0)


def xlsx(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.create_sheet("Notes").append(["Taken at rest"])
    return _written(book.save)


def bdf(fs=2048):
    signal = edfio.BdfSignal(1.0 * ecg_uv(fs), fs, label="ECG", physical_dimension="uV")
    return edfio.Bdf([signal]).to_bytes()


def fit(rr_ms, *, record_every_s=1, lost=()):
    """Write records, and behind each the intervals that end before the next."""
    body = struct.pack("<BBBHB3B", 0x40, 0, 0, _RECORD, 1, 253, 4, 0x86)
    body += struct.pack("<BBBHB3B", 0x41, 0, 0, _HRV, 1, 0, 4, 0x84)
    clock_s = -record_every_s
    for index, (ms, end_ms) in enumerate(zip(rr_ms, np.cumsum(rr_ms), strict=True)):
        while clock_s + record_every_s <= end_ms / 1000:
            clock_s += record_every_s
            body += struct.pack("<BI", 0, 10**9 + clock_s)
        if index not in lost:
            body += struct.pack("<BHH", 1, ms, 0xFFFF)
    return _fit_file(body)


def fit_messages(*messages):
    """Write each ``(number, {field: (format, values)})`` behind a definition of its own."""
    body = b""
    for number, fields in messages:
        packed = [struct.pack(f"<{len(x)}{code}", *x) for code, x in fields.values()]
        body += struct.pack("<BBBHB", 0x40, 0, 0, number, len(fields))
        for (field, (code, _)), content in zip(fields.items(), packed, strict=True):
            body += bytes([field, len(content), _FIT_TYPES[code]])
        body += b"\0" + b"".join(packed)
    return _fit_file(body)


def _fit_file(body):
    content = struct.pack("<BBHI4s", 12, 16, 2132, len(body), b".FIT") + body
    return content + struct.pack("<H", compute_crc(content))
