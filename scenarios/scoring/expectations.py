"""What a scenario says that its score must be."""

import math
from collections.abc import Mapping
from typing import Any

from pydantic import Field, field_validator

from ftms.errors import suggest
from ftms.settings import Settings
from scenarios.scoring.score import FIGURES, flatten


class Expectations(Settings):
    at_least: dict[str, float] = Field({})
    """The least value of figures of the score, as in `at_least.recall = 0.95`."""
    at_most: dict[str, float] = Field({})
    """The greatest, as in `at_most.mass_error_rms_ppb = 100` or `at_most.peaks.false_ions = 0`."""

    @field_validator("at_least", "at_most", mode="before")
    @classmethod
    def _check_names(cls, limits: Any) -> Any:
        if not isinstance(limits, Mapping):
            raise ValueError("name a figure of the score, as in at_least.recall = 0.95.")
        flat = flatten(limits)
        for name, limit in flat.items():
            if name not in FIGURES:
                raise ValueError(f"the score has no figure {name!r}. {suggest(name, FIGURES)}")
            if isinstance(limit, bool):
                raise ValueError(f"{name} takes a number, not true or false.")
        return flat

    def unmet(self, numbers: Mapping[str, float]) -> list[str]:
        """A sentence for each limit that is passed. A figure with nothing to measure it on meets none.

        >>> Expectations(at_least={"recall": 0.9}).unmet({"recall": 0.75})
        ['recall is 0.75, but should be at least 0.9.']
        """
        sentences = []
        for side, sign, limits in (("least", 1, self.at_least), ("most", -1, self.at_most)):
            for name, limit in limits.items():
                if not sign * numbers[name] >= sign * limit:
                    state = "could not be measured" if math.isnan(numbers[name]) else f"is {numbers[name]:.6g}"
                    sentences.append(f"{name} {state}, but should be at {side} {limit:.6g}.")
        return sentences
