"""Small results that users save and use again, as versioned JSON."""

import json
from pathlib import Path
from typing import Self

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
        with replacing(Path(path)) as temporary:
            temporary.write_text(json.dumps(self.model_dump(mode="json"), indent=1) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        name = cls.model_fields["format"].default
        text = read_text(Path(path))
        try:
            content = json.loads(text)
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, line {error.lineno}: {error.msg}. It is damaged, or not an {name}.") from None
        except (RecursionError, ValueError):
            content = None
        if not isinstance(content, dict) or content.get("format") != name:
            raise InputError(f"{path} is not an {name}. Name a file that was saved as one.")
        return cls.parse(content, str(path))
