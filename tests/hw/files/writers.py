"""Files built byte by byte from each format's definition, sharing no code with the readers."""

import json
import struct

import h5py
import numpy as np
from scipy.io import netcdf_file

_EXTENSIBLE_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")


def noise(*shape, seed=0):
    """Real samples that 8 bits hold exactly."""
    return np.random.default_rng(seed).integers(-127, 128, shape) / 128


def iq_noise(*shape, seed=0):
    return noise(*shape, seed=seed) + 1j * noise(*shape, seed=seed + 1)


def parts(samples):
    """Complex samples with a last axis of I and Q; real ones as they are."""
    return np.stack([samples.real, samples.imag], -1) if np.iscomplexobj(samples) else samples


def coded(samples, dtype):
    """Samples as numbers of this type, on which full scale is 1."""
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return parts(samples).astype(dtype)
    half = 2 ** (8 * dtype.itemsize - 1)
    return (parts(samples) * half + half * (dtype.kind == "u")).astype(dtype)


def compound(samples, dtype, names):
    return np.ascontiguousarray(coded(samples, dtype)).view([(n, dtype) for n in names])[..., 0]


def interleaved(samples, dtype):
    return coded(np.atleast_2d(samples).T, dtype).tobytes()


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body


def fmt(channels, rate=8000, bits=16, encoding=1, *, extensible=False):
    frame = channels * bits // 8
    tag = 0xFFFE if extensible else encoding
    body = struct.pack("<HHIIHH", tag, channels, rate, rate * frame, frame, bits)
    if extensible:
        body += struct.pack("<HHIH", 22, bits, 0, encoding) + _EXTENSIBLE_GUID_TAIL
    return chunk(b"fmt ", body)


def riff(*chunks, size=None, magic=b"RIFF"):
    return chunk(magic, b"WAVE" + b"".join(chunks), size)


def auxi(carrier, time=(2024, 5, 3, 1, 12, 30, 45, 250)):
    return chunk(b"auxi", struct.pack("<16HI", *time, *[0] * 8, carrier) + bytes(128))


def kiwi(samples, rate, *, block=512, stamps=None):
    chunks = [fmt(2, rate)]
    for index, start in enumerate(range(0, len(samples), block)):
        seconds, fraction = divmod(1000 + start / rate if stamps is None else stamps[index], 1)
        chunks.append(chunk(b"kiwi", struct.pack("<BBII", 0, 0, int(seconds), int(fraction * 1e9))))
        chunks.append(chunk(b"data", interleaved(samples[start : start + block], "<i2")))
    return riff(*chunks)


def saved(path, data):
    path.write_bytes(data)
    return path


def hdf5(path, datasets, attributes=None, **options):
    """`attributes` maps a node's path to its attributes."""
    with h5py.File(path, "w", **options) as file:
        for name, values in datasets.items():
            file[name] = values
        for name, values in (attributes or {}).items():
            file[name].attrs.update(values)
    return path


def matlab73(path, variables):
    """Axes are reversed, as MATLAB stores them."""
    datasets, attributes = {}, {}
    for name, values in variables.items():
        values = np.atleast_2d(values).T
        is_complex = np.iscomplexobj(values)
        datasets[name] = compound(values, "<f8", ["real", "imag"]) if is_complex else values * 1.0
        attributes[name] = {"MATLAB_class": np.bytes_(b"double")}
    hdf5(path, datasets, attributes, userblock_size=512)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\0\2IM")
    return path


def sigmf(base, data, datatype, header=None, captures=None, annotations=()):
    """Return the metadata file of a pair. Keys without a namespace are core's."""

    def named(fields):
        return {key if ":" in key else f"core:{key}": value for key, value in fields.items()}

    header = {"datatype": datatype, "sample_rate": 1000, "version": "1.2.0", **(header or {})}
    metadata = {
        "global": named(header),
        "captures": [named(each) for each in captures or [{"sample_start": 0}]],
        "annotations": [named(each) for each in annotations],
    }
    base.with_name(header.get("dataset", f"{base.name}.sigmf-data")).write_bytes(data)
    return saved(base.with_name(f"{base.name}.sigmf-meta"), json.dumps(metadata).encode())


def collection(path, names, **fields):
    streams = [{"name": name, "hash": ""} for name in names]
    return saved(path, json.dumps({"collection": {"core:streams": streams, **fields}}).encode())


def digital_rf(folder, files, *, rate=1000, continuous=False, tunings=None):
    """`files` holds, for each, its (time, subchannels) values and its index."""
    about = {
        "sample_rate_numerator": rate,
        "sample_rate_denominator": 1,
        "is_continuous": int(continuous),
    }
    hour = folder / "2020-01-01T00-00-00"
    hour.mkdir(parents=True)
    hdf5(folder / "drf_properties.h5", {}, {"/": about})
    for values, index in files:
        contents = {"rf_data": values, "rf_data_index": np.array(index, np.uint64)}
        hdf5(hour / f"rf@{index[0][0] / rate:.3f}.h5", contents, {"rf_data": about})
    if tunings:
        (folder / "metadata" / hour.name).mkdir(parents=True)
        entries = {f"{sample}/center_frequencies": [hertz] for sample, hertz in tunings.items()}
        hdf5(folder / "metadata" / hour.name / "metadata@0.h5", entries)
    return folder


def blue(samples, rate, *, order="<", carrier=None, kind=1000):
    """A Midas BLUE file of 16-bit IQ, with any carrier in its extended header."""
    data = interleaved(samples, f"{order}i2")
    padding = bytes(-len(data) % 512)
    tagged = struct.pack(f"{order}ihbcd", 24, 16, 7, b"D", carrier or 0) + b"RF_FREQ\0"
    tagged = tagged if carrier else b""
    spelling = b"EEEI" if order == "<" else b"IEEE"
    place = 1 + len(data + padding) // 512
    fixed = struct.pack(f"{order}5i2di2s", 0, 0, 0, place, len(tagged), 512, len(data), kind, b"CI")
    axis = struct.pack(f"{order}2di", 0, 1 / rate, 1)
    header = (b"BLUE" + 2 * spelling + fixed).ljust(256, b"\0") + axis.ljust(256, b"\0")
    return header + data + padding + tagged


def netcdf3(path, variables, attributes=None, *, unlimited=False):
    """`variables` maps a name to its dimensions and values, and `attributes` a name to its own."""
    with netcdf_file(path, "w") as file:
        for name, (dimensions, values) in variables.items():
            for dimension, length in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    growing = unlimited and not file.dimensions
                    file.createDimension(dimension, None if growing else length)
            file.createVariable(name, values.dtype, dimensions)[:] = values
        for name, values in (attributes or {}).items():
            for key, value in values.items():
                setattr(file if name == "/" else file.variables[name], key, value)
    return path


def matlab73_struct_array(path, name, elements):
    """Each field is a dataset of references, one for each element."""
    values = {f"#refs#/{n}{key}": v for n, each in enumerate(elements) for key, v in each.items()}
    with h5py.File(matlab73(path, values), "r+") as file:
        file.create_group(name).attrs["MATLAB_class"] = np.bytes_(b"struct")
        for key in elements[0]:
            references = [[file[f"#refs#/{n}{key}"].ref] for n in range(len(elements))]
            file[name].create_dataset(key, data=references, dtype=h5py.ref_dtype)
    return path


def seismic(path, traces, *, rate=100, **sac):
    """miniSEED, or SAC given any of its headers. A trace is a code, a start (s) and values."""
    from obspy import Stream, Trace, UTCDateTime

    stream = Stream()
    for code, start, values in traces:
        header = {"sampling_rate": rate, "starttime": UTCDateTime(2024, 5, 1) + start, "sac": sac}
        stream += Trace(np.ascontiguousarray(values), header)
        stream[-1].id = code
    stream.write(str(path), **({"format": "SAC"} if sac else {"format": "MSEED", "reclen": 512}))
    return path
