"""XML from other programs. Entities are refused, so a file can neither swell in memory nor read another."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ftms.errors import InputError
from ftms.formats.text import read_text


def read_xml(path: Path) -> Element:
    # The text is decoded already, and an editor may have left a declaration that names another encoding.
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", read_text(path))
    try:
        with refusing_entities(path):
            return ElementTree.fromstring(text)
    except ParseError as error:
        raise InputError(f"{path} is damaged: {error}. Copy it again.") from None


@contextmanager
def refusing_entities(path: Path) -> Iterator[None]:
    try:
        yield
    except DefusedXmlException:
        raise InputError(f"{path} declares XML entities, which no instrument's file does. It is not read.") from None
