"""The acquisition parameters in `apexAcquisition.method`."""

from pathlib import Path

from ftms.errors import InputError
from ftms.formats.header import Header
from ftms.formats.xml_files import read_xml
from ftms.mass_laws import FranclLaw
from ftms.transient import Polarity

METHOD_NAME = "apexAcquisition.method"


def read_method(folder: Path) -> Header:
    """The parameters, in either of the two styles that Bruker writes."""
    found = sorted(
        path for path in (*folder.glob("*"), *folder.glob("*/*")) if path.name.lower() == METHOD_NAME.lower()
    )
    if not found:
        raise InputError(f"{folder} has no *.m/{METHOD_NAME}. Copy the whole .d folder.")
    first, *others = (_read_parameters(path) for path in found)
    if any(other.entries != first.entries for other in others):
        names = " and ".join(path.parent.name for path in found)
        raise InputError(f"{folder} has different methods in {names}. Keep only the one that the run used.")
    return first


def mass_law_of(method: Header) -> FranclLaw | None:
    a, b, c = (method.number(key, 0) for key in ("ML1", "ML2", "ML3"))
    if a <= 0:
        return None
    # Bruker flips the sign of ML2 when there is a third term. Calmet does not tell which form is in use.
    return FranclLaw(a, b) if c == 0 else FranclLaw(a, -b, c)


def terms_of(law: FranclLaw) -> dict[str, float]:
    """The inverse of `mass_law_of`."""
    return {"ML1": law.a, "ML2": law.b if law.c == 0 else -law.b, "ML3": law.c}


def polarity_of(method: Header) -> Polarity | None:
    code = method.entries.get("API_Polarity", method.entries.get("Polarity", "")).strip()
    return "positive" if code == "0" else "negative" if code == "1" else None


def _read_parameters(path: Path) -> Header:
    parameters = read_xml(path).iterfind(".//{*}paramlist/{*}param")
    return Header(
        path,
        {
            item.get("name") or item.findtext("{*}name", "").strip(): item.findtext("{*}value", "")
            for item in parameters
        },
    )
