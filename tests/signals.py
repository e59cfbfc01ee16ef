"""Test signals and files, made without any of the code under test."""

import base64
import zlib

import numpy as np

from ftms import Transient

RATE_HZ = 1e6
WINDOWS = ["none", "hann", "hamming", "blackman-harris", "kaiser-bessel"]


def tone(count, bins, amplitude=1.0, phase=0.3, decay=0.0):
    """`bins` turns and `decay` time constants over the record."""
    time = np.arange(count) / count
    return amplitude * np.exp(-decay * time) * np.cos(2 * np.pi * bins * time + phase)


def noise(count, rms=1.0, seed=0):
    return np.random.default_rng(seed).normal(0, rms, count)


def record(samples):
    """One second long, so that hertz are bins."""
    return Transient(samples, float(len(samples)))


def nearest(peaks, frequency_hz):
    return peaks[np.searchsorted((peaks.frequency_hz[1:] + peaks.frequency_hz[:-1]) / 2, frequency_hz)]


def in_bins(frequency_hz, count):
    return frequency_hz * count / RATE_HZ


def write_bruker(folder, samples, name="fid", attribute_style=True, **parameters):
    parameters = {"TD": len(samples), "SW_h": RATE_HZ / 2, "ML1": 1.08e8, "ML2": 5.0, "ML3": 0.0, **parameters}
    form = (
        '<param name="{}"><value>{}</value></param>'
        if attribute_style
        else "<param><name>{}</name><value>{}</value></param>"
    )
    body = "\n".join(form.format(key, value) for key, value in parameters.items() if value is not None)
    (folder / "run.m").mkdir(parents=True)
    (folder / "run.m" / "apexAcquisition.method").write_text(
        f"<?xml version='1.0' encoding='UTF-8'?>\n<method><paramlist>\n{body}\n</paramlist></method>", encoding="utf-8"
    )
    np.rint(samples).astype("<i4").tofile(folder / name)
    return folder


def write_icr2ls(path, samples, cal_type=6):
    header = (
        f"ICR-2LS Data File\r\nFileType: 1\r\n\b\0\n\0NumberOfSamples: {len(samples)}\r\n"
        f"\b\0\x1b\0SampleRate: {RATE_HZ}\r\nCalA: 144000000\r\nCalB: -20\r\nCalType: {cal_type}\r\n"
        "Comment:\r\nSampleRate: 1\r\nEnd\r\nCommentEnd\r\nEnd\r\n\x1b"
    )
    path.write_bytes(header.encode("ascii") + np.asarray(samples).astype("<f4").tobytes())
    return path


def write_midas(path, samples, storage="float", dtype="<f4", line_end="\n", **changes):
    entries = {"Storage Type": storage, "Voltage Scale": 0.25, "Data Points": len(samples), "sweeprate": 50}
    entries |= {"Bandwidth": f"{RATE_HZ / 2:e}", "Source Coeff0": 1.44e8, "Source Coeff1": -1e9, **changes}
    lines = ["MIDAS Data File v3.0", "", "Data Parameters:", *(f"{key}: {value}" for key, value in entries.items())]
    printed = "".join(f"{value:e}{line_end}" for value in samples).encode()
    payload = printed if dtype == "text" else np.asarray(samples).astype(dtype).tobytes()
    path.write_bytes(line_end.join([*lines, "Data:", ""]).encode() + payload)
    return path


def write_spectra(path, spectra, dtype="<f8", packed=True):
    """mzML, from (m/z, intensity, accessions of the spectrum's terms)."""
    kind = {"<f4": "MS:1000521", "<f8": "MS:1000523"}[dtype], "MS:1000574" if packed else "MS:1000576"

    def terms(accessions):
        return "".join(f'<cvParam accession="{accession}"/>' for accession in accessions)

    def array(values, accession):
        raw = np.asarray(values, dtype).tobytes()
        text = base64.b64encode(zlib.compress(raw) if packed else raw).decode()
        group = '<referenceableParamGroupRef ref="kind"/>'
        return f"<binaryDataArray>{group}{terms([accession])}<binary>{text}</binary></binaryDataArray>\n"

    body = "".join(
        f'<spectrum id="s{index}" defaultArrayLength="{len(mz)}">{terms(accessions)}<scanList><scan>'
        f'<cvParam accession="MS:1000016" value="{index + 1}" unitAccession="UO:0000031"/></scan></scanList>\n'
        f"<binaryDataArrayList>{array(intensity, 'MS:1000515')}{array(mz, 'MS:1000514')}"
        "</binaryDataArrayList></spectrum>\n"
        for index, (mz, intensity, accessions) in enumerate(spectra)
    )
    path.write_text(
        f'<?xml version="1.0"?><mzML xmlns="http://psi.hupo.org/ms/mzml"><referenceableParamGroup id="kind">'
        f'{terms(kind)}</referenceableParamGroup><run><spectrumList count="{len(spectra)}">\n{body}'
        "</spectrumList></run></mzML>",
        encoding="utf-8",
    )
    return path
