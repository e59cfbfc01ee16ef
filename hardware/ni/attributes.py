"""NI-SCOPE's writable attributes, by their names in the `niscope` package: defaults, limits and saved settings."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from ftms.extras import import_extra
from hardware.errors import DigitizerError, ErrorCode
from hardware.model.converter import nearest_rate_hz, ranges_on_offer_vpp, round_up
from hardware.ni.devices import Devices

EQUALIZER_LENGTH = 35
_SAVED_FORMAT, _SAVED_VERSION = "ftms-twin NI-SCOPE settings", 1

# An enumerated attribute holds the name of its member.
_OF_CHANNEL: dict[str, Any] = {
    "channel_enabled": True,
    "probe_attenuation": 1.0,
    "input_impedance": 1e6,
    "vertical_range": 10.0,
    "vertical_offset": 0.0,
    "vertical_coupling": "DC",
    "max_input_frequency": 0.0,
    "channel_terminal_configuration": "SINGLE_ENDED",
    "equalization_filter_enabled": False,
    "equalizer": (1.0,) + (0.0,) * (EQUALIZER_LENGTH - 1),
    "meas_chan_low_ref_level": 10.0,
    "meas_chan_mid_ref_level": 50.0,
    "meas_chan_high_ref_level": 90.0,
    "meas_ref_level_units": "PERCENTAGE",
    "meas_percentage_method": "BASETOP",
    "meas_hysteresis_percent": 2.0,
    "meas_array_gain": 1.0,
    "meas_array_offset": 0.0,
    "meas_other_channel": "0",
    "meas_last_acq_histogram_size": 256,
    "meas_time_histogram_high_time": 5e-4,
    "meas_time_histogram_low_time": -5e-4,
}
_OF_SESSION: dict[str, Any] = {
    "min_sample_rate": 1e7,
    "horz_min_num_pts": 1000,
    "horz_num_records": 1,
    "horz_record_ref_position": 50.0,
    "horz_enforce_realtime": True,
    "allow_more_records_than_memory": False,
    "acquisition_type": "NORMAL",
    "_fetch_relative_to": "PRETRIGGER",
    "_fetch_offset": 0,
    "_fetch_record_number": 0,
    "_fetch_num_records": -1,
    "_fetch_meas_num_samples": -1,
    "trigger_type": "IMMEDIATE",
    "trigger_source": "VAL_IMMEDIATE",
    "trigger_slope": "POSITIVE",
    "trigger_coupling": "DC",
    "trigger_modifier": "NO_TRIGGER_MOD",
    "trigger_window_mode": "ENTERING",
    "trigger_impedance": 1e6,
    "glitch_condition": "LESS",
    "width_condition": "WITHIN",
    "runt_time_condition": "NONE",
    "tv_trigger_event": "FIELD1",
    "tv_trigger_signal_format": "NTSC",
    "tv_trigger_line_number": 1,
    "enable_dc_restore": False,
    **dict.fromkeys(["glitch_polarity", "width_polarity", "runt_polarity", "tv_trigger_polarity"], "POSITIVE"),
    **dict.fromkeys(["acq_arm_source", "adv_trig_src", "arm_ref_trig_src", "record_arm_source"], "VAL_IMMEDIATE"),
    **dict.fromkeys(["trigger_level", "trigger_hysteresis", "trigger_delay_time", "trigger_holdoff"], 0.0),
    **dict.fromkeys(["trigger_window_low_level", "trigger_window_high_level", "glitch_width"], 0.0),
    **dict.fromkeys(["width_low_threshold", "width_high_threshold", "runt_low_threshold", "runt_high_threshold"], 0.0),
    **dict.fromkeys(["runt_time_low_limit", "runt_time_high_limit", "start_to_ref_trigger_holdoff"], 0.0),
    "end_of_record_to_advance_trigger_holdoff": 0.0,
    # The rest are kept and read back, but change nothing in the model.
    "binary_sample_width": 16,
    "ref_trig_tdc_enable": True,
    "ref_clk_rate": 10e6,
    "poll_interval": 0,
    "master_enable": False,
    "data_transfer_block_size": 2**22,
    **dict.fromkeys(["input_clock_source", "output_clock_source", "samp_clk_timebase_src"], "VAL_NO_SOURCE"),
    **{f"exported_{name}_trigger_output_terminal": "" for name in ("start", "ref", "advance")},
    **{f"end_of_{name}_event_output_terminal": "" for name in ("acquisition", "record")},
    **{f"ready_for_{name}_event_output_terminal": "" for name in ("start", "ref", "advance")},
}
_SUPPORTED_VALUES: dict[str, tuple[Any, ...]] = {
    "acquisition_type": ("NORMAL",),
    "channel_terminal_configuration": ("SINGLE_ENDED",),
    "samp_clk_timebase_src": ("VAL_NO_SOURCE", "", "VAL_ONBOARD_CLOCK"),
    "trigger_modifier": ("NO_TRIGGER_MOD", "AUTO"),
    "binary_sample_width": (16,),
}
_LIMITS: dict[str, tuple[float, float]] = {
    **dict.fromkeys(["min_sample_rate", "vertical_range", "probe_attenuation"], (1e-9, math.inf)),
    **dict.fromkeys(["horz_min_num_pts", "horz_num_records"], (1, math.inf)),
    **dict.fromkeys(["trigger_delay_time", "trigger_holdoff", "start_to_ref_trigger_holdoff"], (0, 171.8)),
    **dict.fromkeys(["_fetch_num_records", "_fetch_meas_num_samples", "max_input_frequency"], (-1, math.inf)),
    **dict.fromkeys(["_fetch_record_number", "trigger_hysteresis", "glitch_width"], (0, math.inf)),
    "end_of_record_to_advance_trigger_holdoff": (0, 171.8),
    "horz_record_ref_position": (0, 100),
    "meas_hysteresis_percent": (0, 50),
    "meas_last_acq_histogram_size": (2, 2**20),
}


class Attributes:
    def __init__(self, devices: Devices) -> None:
        self._devices = devices
        self.session = dict(_OF_SESSION)
        widest = min(_OF_CHANNEL["vertical_range"], float(max(devices.hardware.ranges_vpp)))
        self.channels = [{**_OF_CHANNEL, "vertical_range": widest} for _ in range(devices.channel_count)]
        self.session["min_sample_rate"] = min(_OF_SESSION["min_sample_rate"], self.fastest_hz)

    @staticmethod
    def holds(name: str) -> bool:
        return name in _OF_SESSION or name in _OF_CHANNEL

    @property
    def fastest_hz(self) -> float:
        return self._devices.hardware.timebase_hz / self._devices.hardware.fir_decimation

    @property
    def rate_hz(self) -> float:
        rate_hz = nearest_rate_hz(self.session["min_sample_rate"], self._devices.hardware)
        if rate_hz is None:
            raise invalid(f"the sample rate is above the digitizer's {self.fastest_hz:g} Hz")
        return rate_hz

    def range_vpp(self, channel: int) -> float:
        own = self.channels[channel]
        ranges_vpp = ranges_on_offer_vpp(self._devices.hardware, own["input_impedance"] == 50)
        range_vpp = round_up(own["vertical_range"] / own["probe_attenuation"], ranges_vpp)
        if range_vpp is None:
            raise invalid(f"the vertical range is above the digitizer's {max(ranges_vpp, default=0):g} V")
        return range_vpp * own["probe_attenuation"]

    def get(self, name: str, channels: Sequence[int]) -> Any:
        if name in self.session:
            return self.session[name]
        values = {self.range_vpp(each) if name == "vertical_range" else self.channels[each][name] for each in channels}
        if len(values) > 1:
            raise DigitizerError(ErrorCode.ATTRIBUTES_DIFFER_BY_CHANNEL, f"{name} differs by channel. Name one.")
        return values.pop()

    def set(self, values: Mapping[str, Any], channels: Sequence[int]) -> None:
        """All of them or, if one is wrong, none. An enumerated value is a member's number or name."""
        checked = {name: _checked(name, value) for name, value in values.items()}
        holders = [self.session, *(self.channels[channel] for channel in channels)]
        before = [{name: holder[name] for name in checked if name in holder} for holder in holders]
        for holder, old in zip(holders, before, strict=True):
            holder.update({name: checked[name] for name in old})
        try:
            if "min_sample_rate" in checked:
                _ = self.rate_hz
            for channel in channels if "vertical_range" in checked else ():
                self.range_vpp(channel)
        except DigitizerError:
            for holder, old in zip(holders, before, strict=True):
                holder.update(old)
            raise

    def saved(self) -> bytes:
        content = {
            "format": _SAVED_FORMAT,
            "version": _SAVED_VERSION,
            "session": self.session,
            "channels": self.channels,
        }
        return json.dumps(content, indent=1).encode("ascii")

    @classmethod
    def restored(cls, text: str, devices: Devices) -> "Attributes":
        attributes = cls(devices)
        try:
            content = json.loads(text)
            if content["format"] != _SAVED_FORMAT or content["version"] > _SAVED_VERSION:
                raise invalid("the settings were saved by something else, or by a newer ftms-twin")
            if len(content["channels"]) != devices.channel_count:
                raise invalid(f"the settings are for {len(content['channels'])} channels, not {devices.channel_count}")
            attributes.set(content["session"], [])
            for channel, values in enumerate(content["channels"]):
                attributes.set(values, [channel])
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise invalid("these are not settings that the twin saved, or they are damaged") from None
        return attributes


def name_of(attribute_id: int) -> str:
    if attribute_id not in _names():
        raise DigitizerError(ErrorCode.ATTRIBUTE_NOT_SUPPORTED, f"Attribute or property not supported: {attribute_id}.")
    return _names()[attribute_id]


def number_of(name: str, value: Any) -> Any:
    """An attribute's value as NI's library gives it."""
    members = _members(name)
    return value if members is None else members[value].value


def member_name(enumeration: str, number: int) -> str:
    try:
        return str(getattr(import_extra("niscope.enums"), enumeration)(number).name)
    except ValueError:
        raise invalid(f"{number} is not a {enumeration}") from None


def invalid(cause: str) -> DigitizerError:
    return DigitizerError(ErrorCode.INVALID_VALUE, f"Invalid value: {cause}.")


def not_supported(what: str) -> DigitizerError:
    return DigitizerError(
        ErrorCode.FUNCTION_NOT_SUPPORTED, f"Function or method not supported: the twin has no {what}."
    )


def _checked(name: str, value: Any) -> Any:
    default = _OF_SESSION[name] if name in _OF_SESSION else _OF_CHANNEL[name]
    if name == "equalizer":
        if len(value) != EQUALIZER_LENGTH:
            raise DigitizerError(
                ErrorCode.INVALID_VALUE, f"Incorrect number of filter coefficients. It takes {EQUALIZER_LENGTH}."
            )
        return tuple(map(float, value))
    if (members := _members(name)) is not None:
        value = members[value].name if isinstance(value, str) else member_name(members.__name__, value)
    elif isinstance(value, str) != isinstance(default, str) or (isinstance(value, float) and not math.isfinite(value)):
        raise invalid(f"{name} cannot be {value!r}")
    value = type(default)(value)
    lowest, highest = _LIMITS.get(name, (value, value))
    if not lowest <= value <= highest or (name == "input_impedance" and value not in (50, 1e6)):
        raise invalid(f"{name} cannot be {value:g}")
    if value not in _SUPPORTED_VALUES.get(name, (value,)):
        raise DigitizerError(
            ErrorCode.ATTRIBUTE_NOT_SUPPORTED, f"Attribute or property not supported: {name} cannot be {value} here."
        )
    return value


@cache
def _descriptors() -> dict[str, Any]:
    members = vars(import_extra("niscope.session")._SessionBase)
    return {name: member for name, member in members.items() if hasattr(member, "_attribute_id")}


@cache
def _names() -> dict[int, str]:
    return {descriptor._attribute_id: name for name, descriptor in _descriptors().items()}


def _members(name: str) -> Any:
    return getattr(_descriptors().get(name), "_attribute_type", None)
