"""Reading mzML a spectrum at a time, plain or gzipped. Its index is not trusted, as editing a file spoils it."""

import base64
import gzip
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import ElementTree

from ftms.arrays import Floats
from ftms.errors import InputError
from ftms.formats.files import PathLike, require_file
from ftms.formats.tables import parse_number
from ftms.formats.xml_files import refusing_entities
from ftms.limits import MAX_SPECTRUM_POINTS, require_at_most
from ftms.mass_spectrum import MassSpectrum

_MZ, _INTENSITY, _CENTROID, _PROFILE = "MS:1000514", "MS:1000515", "MS:1000127", "MS:1000128"
_ZLIB, _UNCOMPRESSED, _MINUTE = "MS:1000574", "MS:1000576", ("UO:0000031", "MS:1000038")
_LEVEL, _START_TIME, _SELECTED_MZ, _CHARGE = "MS:1000511", "MS:1000016", "MS:1000744", "MS:1000041"
_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_POLARITIES = {"MS:1000130": "positive", "MS:1000129": "negative"}
_ANALYZERS = {"MS:1000079": "icr", "MS:1000484": "orbitrap"}
_NUMPRESS = {f"MS:100{number}" for number in (2312, 2313, 2314, 2746, 2747, 2748)}

_Terms = dict[str, Element]


def is_mzml(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with _open(path) as stream:
            head = stream.read(2**14).replace(b"\0", b"")
    except (OSError, EOFError, zlib.error):
        return False
    return head.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<") and (b"mzML " in head or b"mzML>" in head)


def _open(path: Path) -> BufferedIOBase:
    with path.open("rb") as stream:
        is_compressed = stream.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_compressed else path.open("rb")


@dataclass
class _Context:
    """What the head of a file says for all its spectra."""

    groups: dict[str | None, Element] = field(default_factory=dict)
    analyzers: dict[str | None, str | None] = field(default_factory=dict)
    default_instrument: str | None = None

    def terms(self, holder: Element) -> _Terms:
        """Those in the element at any depth and in the groups that it names, by accession. The first prevails."""
        named = (self.groups.get(each.get("ref")) for each in holder.iterfind(".//{*}referenceableParamGroupRef"))
        sources = [holder, *(group for group in named if group is not None)]
        found = [term for source in sources for term in source.iterfind(".//{*}cvParam")]
        return {term.get("accession", ""): term for term in reversed(found)}


@dataclass(frozen=True)
class StoredSpectrum:
    """A spectrum that is not yet decoded, so that damage to it need not stop the reading of others."""

    index: int
    _path: Path
    _element: Element
    _context: _Context

    def read(self) -> MassSpectrum:
        try:
            return _decode(self._element, self._context)
        except InputError as error:
            raise InputError(f"{self._path}, scan {self.index}: {error}") from None


class MzmlFile:
    """Iterating gives its mass spectra, numbered from 0, and then leaves a warning if the file was cut short.

    `announced_count` is known once the first has been given.
    """

    def __init__(self, path: PathLike) -> None:
        self.path, self.source = Path(path), str(path)
        self.announced_count = 0
        self.warnings: tuple[str, ...] = ()
        require_file(self.path)

    def __iter__(self) -> Iterator[StoredSpectrum]:
        context, count, given = _Context(), 0, 0
        try:
            for element in self._spectra(context):
                # Detectors of light share the list of spectra.
                if "MS:1000617" not in context.terms(element):
                    yield StoredSpectrum(count, self.path, element, context)
                    given += 1
                count += 1
        except InputError:
            raise
        except (ParseError, EOFError, zlib.error, gzip.BadGzipFile, LookupError, ValueError) as error:
            if given == 0:
                raise InputError(f"{self.path} is truncated or damaged: {error}. Copy or convert it again.") from None
            self.warnings = (f"{self.path} is cut short or damaged ({error}). Its first {count:,} spectra are used.",)
        if given == 0:
            raise InputError(f"{self.path} holds no mass spectra. Is this the right file?")

    def _spectra(self, context: _Context) -> Iterator[Element]:
        listing = Element("")
        with _open(self.path) as stream, refusing_entities(self.path):
            for event, element in ElementTree.iterparse(_Blocks(stream), ("start", "end")):
                match event, element.tag.rpartition("}")[2]:
                    case "end", "referenceableParamGroup":
                        context.groups[element.get("id")] = element
                    case "end", "instrumentConfiguration":
                        context.analyzers[element.get("id")] = _one_of(context.terms(element), _ANALYZERS)
                    case "start", "run":
                        context.default_instrument = element.get("defaultInstrumentConfigurationRef")
                    case "start", "spectrumList":
                        listing, self.announced_count = element, _count(element.get("count")) or 0
                    case "end", "spectrum":
                        yield element
                        del listing[:]
                    case "end", "spectrumList":
                        return


class _Blocks:
    """A gzip file that is cut still gives all that comes before the cut."""

    def __init__(self, stream: BufferedIOBase) -> None:
        self.read = stream.read1


def read_mzml(path: PathLike) -> Iterator[MassSpectrum]:
    """Each mass spectrum in turn. Damage raises `InputError`, after the spectra that come before it."""
    file = MzmlFile(path)
    yield from (stored.read() for stored in file)
    if file.warnings:
        raise InputError(file.warnings[0])


def _decode(spectrum: Element, context: _Context) -> MassSpectrum:
    terms, columns = context.terms(spectrum), {}
    length = _count(spectrum.get("defaultArrayLength"))
    for array in spectrum.iterfind(".//{*}binaryDataArray"):
        own = context.terms(array)
        for kind in {_MZ, _INTENSITY} & own.keys():
            columns[kind] = _decode_array(array, own, _count(array.get("arrayLength")) or length)
    if len(columns) < 2 and length != 0:
        raise InputError("It lacks its m/z or its intensity array. Convert the file again.")
    mz, intensity = (columns.get(kind, np.zeros(0)) for kind in (_MZ, _INTENSITY))
    time_s, scan = _value(terms, _START_TIME), spectrum.find(".//{*}scan[@instrumentConfigurationRef]")
    if time_s and (
        terms[_START_TIME].get("unitAccession") in _MINUTE or terms[_START_TIME].get("unitName") == "minute"
    ):
        time_s *= 60
    instrument = context.default_instrument if scan is None else scan.get("instrumentConfigurationRef")
    analyzer: Any = context.analyzers.get(instrument)
    return MassSpectrum(
        mz,
        intensity,
        is_centroided=_CENTROID in terms or (_PROFILE not in terms and not _looks_like_a_profile(mz)),
        polarity=_one_of(terms, _POLARITIES),
        scan_time_s=time_s,
        ms_level=int(_value(terms, _LEVEL) or 1),
        precursor_mz=_value(terms, _SELECTED_MZ),
        charge=abs(int(_value(terms, _CHARGE) or 0)) or None,
        name=spectrum.get("id", ""),
        analyzer=analyzer,
    )


def _decode_array(array: Element, terms: _Terms, length: int | None) -> Floats:
    if _NUMPRESS & terms.keys():
        raise InputError("It is packed with MS-Numpress, which rounds masses. Convert it again with only --zlib.")
    if length is None or (type_name := _one_of(terms, _TYPES)) is None:
        raise InputError("An array does not give its length or its type of number. Convert the file again.")
    if (
        _ZLIB not in terms
        and _UNCOMPRESSED not in terms
        and any("compr" in each.get("name", "") for each in terms.values())
    ):
        raise InputError("It has a compression other than zlib. Convert it again with only --zlib.")
    require_at_most(length, MAX_SPECTRUM_POINTS, "points", "Convert a narrower range.")
    size_bytes = length * np.dtype(type_name).itemsize
    try:
        packed = base64.b64decode(array.findtext("{*}binary") or "")
        if _ZLIB in terms and packed:
            unpacker = zlib.decompressobj()
            packed = unpacker.decompress(packed, size_bytes + 1)
            if not unpacker.eof:
                raise ValueError(f"it does not end after {length:,} points")
        if len(packed) != size_bytes:
            raise ValueError(f"it does not hold the {length:,} points that it claims")
    except (ValueError, zlib.error) as error:
        raise InputError(f"An array is damaged: {error}. Copy or convert the file again.") from None
    with np.errstate(invalid="ignore"):
        return np.frombuffer(packed, type_name).astype(np.float64)


def _looks_like_a_profile(mz: Floats) -> bool:
    """Most of its steps are like the one before."""
    with np.errstate(all="ignore"):
        steps = np.diff(mz)
        return len(mz) > 4 and bool(np.mean(np.abs(np.diff(steps)) < 0.1 * np.abs(steps[1:])) > 0.5)


def _one_of(terms: _Terms, meanings: dict[str, str]) -> Any:
    return next((meaning for accession, meaning in meanings.items() if accession in terms), None)


def _value(terms: _Terms, accession: str) -> float | None:
    number = parse_number(terms[accession].get("value", "").strip()) if accession in terms else None
    return number if number is not None and math.isfinite(60 * number) else None


def _count(text: str | None) -> int | None:
    return int(text) if text and text.strip().isdecimal() and len(text) < 20 else None
