"""Small results that users save and use again, as versioned JSON."""

import json
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator

from ftms.errors import InputError
from ftms.formats.files import PathLike, replacing
from ftms.formats.text import read_text
from ftms.settings import Settings, require_readable


class Saved(Settings):
    """A subclass names its `format` in that field's default, and its newest `version` likewise."""

    format: str
    version: int = Field(1, ge=1)

    @field_validator("version")
    @classmethod
    def _readable(cls, version: int) -> int:
        return require_readable(version, cls.model_fields["version"].default)

    def save(self, path: PathLike) -> None:
        write_saved(Path(path), self.model_dump(mode="json"))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        return cls.parse(read_saved(Path(path), cls.model_fields["format"].default), str(path))


def write_saved(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def read_saved(path: Path, format_name: str) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not an {format_name}, or is damaged: {error}.") from None
    if not isinstance(content, dict) or content.get("format") != format_name:
        raise InputError(f"{path} is not an {format_name}. Name a file that was saved as one.")
    return content
