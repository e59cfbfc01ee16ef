"""Which devices a session's resource name and option string ask for, and the names of their channels."""

import re
from dataclasses import dataclass
from typing import Any

from hardware.errors import DigitizerError, ErrorCode
from hardware.model.settings import Hardware

_USUAL_MODEL = "5122"
_TWO_GIGASAMPLES = {"timebase_hz": 2.5e9, "bits": 10, "ranges_vpp": (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)}
_EIGHT_CHANNELS = {"timebase_hz": 250e6, "bits": 14, "ranges_vpp": (0.2, 0.4, 1, 2, 5)}
# Programs written for NI's simulated devices name a model. Each is the scenario's digitizer with these changes.
_MODELS: dict[str, tuple[int, dict[str, Any]]] = {
    "5105": (8, {"timebase_hz": 60e6, "bits": 12, "ranges_vpp": (0.05, 0.2, 1, 6, 30)}),
    "5110": (2, {"timebase_hz": 1e9, "bits": 8}),
    "5111": (2, {"timebase_hz": 3e9, "bits": 8}),
    "5113": (2, {"timebase_hz": 3e9, "bits": 8}),
    "5114": (2, {"timebase_hz": 250e6, "bits": 8}),
    "5122": (2, {}),
    "5124": (2, {"timebase_hz": 200e6, "bits": 12}),
    "5142": (2, {}),
    "5160": (4, _TWO_GIGASAMPLES),
    "5162": (4, {**_TWO_GIGASAMPLES, "timebase_hz": 5e9}),
    "5163": (2, {"timebase_hz": 1e9, "ranges_vpp": (0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100)}),
    "5164": (2, {"timebase_hz": 1e9, "ranges_vpp": (0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100)}),
    "5170": (4, _EIGHT_CHANNELS),
    "5171": (8, _EIGHT_CHANNELS),
    "5172": (8, {**_EIGHT_CHANNELS, "ranges_vpp": (0.2, 0.7, 1.4, 5, 10, 40, 80)}),
    "5922": (2, {"timebase_hz": 15e6, "bits": 16, "ranges_vpp": (2, 10)}),
}


@dataclass(frozen=True)
class Devices:
    """The devices of one session share a clock and a trigger. Their channels are numbered on from one to the next."""

    names: tuple[str, ...]
    model: str
    channels_each: int
    hardware: Hardware
    simulated: bool

    @classmethod
    def open(cls, resource: str, options: str, hardware: Hardware) -> "Devices":
        named = re.search(r"\bModel\s*:\s*([^;,]*)", options, re.IGNORECASE)
        number = re.search(r"\d{4}", named[1]) if named else None
        model = _USUAL_MODEL if named is None else number[0] if number else ""
        if model not in _MODELS:
            raise DigitizerError(
                ErrorCode.MODEL_NOT_SUPPORTED,
                f"Simulation does not support the selected model and board type. Choose from {', '.join(_MODELS)}.",
            )
        channels_each, changes = _MODELS[model]
        simulated = re.search(r"\bSimulate\s*=\s*(1|true|VI_TRUE)", options, re.IGNORECASE) is not None
        names = tuple(name.strip() for name in resource.split(","))
        return cls(names, model, channels_each, hardware.model_copy(update=changes), simulated)

    @property
    def channel_count(self) -> int:
        return len(self.names) * self.channels_each

    def channel_name(self, channel: int) -> str:
        device, terminal = divmod(channel, self.channels_each)
        return f"{self.names[device]}/{terminal}" if len(self.names) > 1 else str(terminal)

    def channels(self, text: str) -> list[int]:
        """From a list such as `0,1`, `Dev2/0:1` or `Dev2`. An empty one means all."""
        if not text.strip():
            return list(range(self.channel_count))
        names, found = [name.lower() for name in self.names], []
        for item in text.split(","):
            device, _, terminals = (part.strip() for part in item.strip().lower().lstrip("/").rpartition("/"))
            if not device and terminals in names and not terminals.isdigit():
                device, terminals = terminals, f"0:{self.channels_each - 1}"
            if device and device not in names:
                raise _unknown_channel(item)
            first = self.channels_each * names.index(device or names[0])
            found += [first + terminal for terminal in parse_indices(terminals, self.channels_each)]
        return found


def parse_indices(text: str, count: int) -> list[int]:
    """
    >>> parse_indices("0, 3:1", 4)
    [0, 3, 2, 1]
    """
    indices: list[int] = []
    for item in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,6})\s*(?:[-:]\s*(\d{1,6})\s*)?", item)
        if match is None or max(first := int(match[1]), last := int(match[2] or match[1])) >= count:
            raise _unknown_channel(item)
        indices += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return indices


def _unknown_channel(name: str) -> DigitizerError:
    return DigitizerError(ErrorCode.UNKNOWN_CHANNEL, f"Unknown channel or repeated capability name: {name.strip()!r}.")
