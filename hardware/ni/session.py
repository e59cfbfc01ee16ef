"""One NI-SCOPE session on the model: its attributes, its state and its fetches."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from hardware.digitizer import count_clipped
from hardware.errors import DigitizerError, ErrorCode
from hardware.model.capture import Capture
from hardware.model.chassis import Chassis
from hardware.model.converter import Channel
from hardware.model.sequencer import Setup, Which
from hardware.ni.attributes import EQUALIZER_LENGTH, Attributes, invalid, number_of
from hardware.ni.devices import Devices
from hardware.ni.fetching import Fetcher, Waveform, chosen_records
from hardware.ni.measurements import Trace
from hardware.ni.setups import setup_from

ROOM_TEMPERATURE_C = 25.0
_SHORTEST_POLL_S, _LONGEST_POLL_S = 20e-6, 1e-3
_SOFTWARE_TRIGGER_S = 1e-3
_AUTO_SETUP_SAMPLES, _AUTO_SETUP_HEADROOM = 2**15, 1.2
_MOST_SAMPLES_IN_A_FETCH = 2**29


class Session:
    def __init__(self, chassis: Chassis, devices: Devices) -> None:
        self._chassis, self.devices = chassis, devices
        self.followers: list[Session] = []
        self.leader: Session | None = None
        """With NI-TClk, the session whose triggers this one shares."""
        self.overloaded = False
        """Whether the last fetch had clipped samples."""
        self._fetcher: Fetcher | None = None
        self._poll_s = _SHORTEST_POLL_S
        self.reset()

    @property
    def running(self) -> bool:
        return self._fetcher is not None and self._fetcher.capture.running

    def reset(self) -> None:
        self.abort()
        self._fetcher, self.attributes, self.compensating_probe = None, Attributes(self.devices), False
        self.processing: list[list[str]] = [[] for _ in range(self.devices.channel_count)]
        self.results: dict[tuple[int, str], list[float]] = {}
        self._measured: set[tuple[int, int, str]] = set()

    def get(self, name: str, channel_list: str) -> Any:
        channels = self.devices.channels(channel_list)
        if Attributes.holds(name):
            return number_of(name, self.attributes.get(name, channels))
        if name in ("points_done", "backlog", "records_done"):
            self.poll()
        return self._readings(name, channels)()

    def set(self, values: Mapping[str, Any], channel_list: str = "") -> None:
        channels = self.devices.channels(channel_list)
        if "horz_time_per_record" in values:
            if not values["horz_time_per_record"] > 0:
                raise invalid("horz_time_per_record must be positive")
            values = {"min_sample_rate": self.attributes.session["horz_min_num_pts"] / values["horz_time_per_record"]}
        for name in values:
            if not Attributes.holds(name):
                self._readings(name, channels)
                raise DigitizerError(ErrorCode.ATTRIBUTE_READ_ONLY, f"Attribute is read-only. It is {name}.")
            if not name.startswith(("_fetch", "meas_")):
                self.require_idle()
        self.attributes.set(values, channels)

    def setup(self) -> Setup:
        own = setup_from(self.attributes, self.devices)
        if self.leader is None:
            return own
        led = self.leader.setup()
        return replace(own, trigger=led.trigger, start=led.start, arm=led.arm, advance=led.advance)

    def initiate(self) -> None:
        self.require_idle()
        setup = self.setup()
        self.abort()
        self._fetcher, self._measured = Fetcher(Capture(self._chassis, setup, self.devices.hardware)), set()

    def abort(self) -> None:
        if self._fetcher is not None:
            self._fetcher.capture.abort()

    def poll(self) -> None:
        """Asking takes time, and more of it the longer a program goes on asking, so that a busy loop soon ends."""
        if self._fetcher is not None and self.running:
            self._chassis.advance_to(self._chassis.now_s + self._poll_s)
            self._poll_s = min(1.25 * self._poll_s, _LONGEST_POLL_S)
            self._chassis.require_device(self._fetcher.capture.started_s)

    def send_software_trigger(self, which: Which) -> None:
        if self.running:
            self._chassis.advance_to(self._chassis.now_s + _SOFTWARE_TRIGGER_S)
        for session in (self, *self.followers):
            if session._fetcher is not None and session.running:
                session._fetcher.capture.send_software_trigger(which)

    def auto_setup(self) -> None:
        """Looks at each input, and gives it the narrowest range that holds it."""
        self.require_idle()
        self.attributes = attributes = Attributes(self.devices)
        widest_vpp = float(max(self.devices.hardware.ranges_vpp))
        inputs = tuple(
            Channel(index % self.devices.channels_each, widest_vpp) for index in range(len(attributes.channels))
        )
        setup = replace(self.setup(), channels=inputs, sample_count=_AUTO_SETUP_SAMPLES, pretrigger_samples=0)
        capture = Capture(self._chassis, setup, self.devices.hardware)
        capture.wait_for_samples(capture.records[0], capture.records[0].stop, float("inf"))
        for index, channel in enumerate(inputs):
            codes = capture.codes(0, index, capture.records[0].first, _AUTO_SETUP_SAMPLES)
            span_vpp = 2 * _AUTO_SETUP_HEADROOM * channel.volts_per_count * np.abs(codes.astype(float)).max()
            attributes.set({"vertical_range": min(max(span_vpp, 1e-3), widest_vpp)}, [index])
        capture.abort()

    def fetched_channels(self, channel_list: str) -> list[int]:
        channels = self.devices.channels(channel_list)
        enabled = [channel for channel in channels if self.attributes.channels[channel]["channel_enabled"]]
        if not enabled or (channel_list.strip() and enabled != channels):
            raise invalid(f"a channel of {channel_list or 'the session'} is not enabled")
        return enabled

    def waveform_count(self, channel_list: str) -> int:
        return len(self.fetched_channels(channel_list)) * len(chosen_records(self.attributes.session))

    def fetch(self, channel_list: str, timeout_s: float, count: int, *, overrun: bool = False) -> list[Waveform]:
        if self._fetcher is None:
            raise DigitizerError(ErrorCode.INITIATE_NOT_CALLED, "No acquisition has been initiated.")
        if count < -1 or count * self.waveform_count(channel_list) > _MOST_SAMPLES_IN_A_FETCH or timeout_s != timeout_s:
            raise invalid(f"cannot fetch {count:,} samples of each waveform with a timeout of {timeout_s:g} s")
        if timeout_s == 0:
            self.poll()
        channels = self.fetched_channels(channel_list)
        waveforms = self._fetcher.fetch(self.attributes.session, channels, timeout_s, count, overrun=overrun)
        if any(len(waveform.codes) for waveform in waveforms):
            self._poll_s = _SHORTEST_POLL_S
        self.overloaded = any(count_clipped(waveform.codes, self.devices.hardware.bits) for waveform in waveforms)
        return waveforms

    def traces(self, channel_list: str, timeout_s: float) -> list[tuple[Waveform, Trace]]:
        """Each waveform to measure, after its channel's processing. NI's simulated devices read past a record's end."""
        count = self.attributes.session["_fetch_meas_num_samples"]
        waveforms = self.fetch(channel_list, timeout_s, count, overrun=self.devices.simulated)
        return [(waveform, self._processed(waveform)) for waveform in waveforms]

    def measure(self, channel_list: str, timeout_s: float, name: str) -> list[tuple[float, list[float]]]:
        """Each result, with all of its channel's results so far. A record counts once, however often it is measured."""
        measured = []
        for waveform, trace in self.traces(channel_list, timeout_s):
            result, history = trace.measure(name), self.results.setdefault((waveform.channel, name), [])
            if (waveform.record, waveform.channel, name) not in self._measured:
                self._measured.add((waveform.record, waveform.channel, name))
                history.append(result)
            measured.append((result, list(history)))
        return measured

    def require_idle(self) -> None:
        if self.running:
            raise DigitizerError(
                ErrorCode.ACQUISITION_IN_PROGRESS, "An acquisition is in progress. Abort it, or let it finish, first."
            )

    def _processed(self, waveform: Waveform) -> Trace:
        values = self.attributes.channels[waveform.channel]

        def other() -> Trace:
            assert self._fetcher is not None
            capture, channel = self._fetcher.capture, self.devices.channels(values["meas_other_channel"])[0]
            first, own = round(waveform.absolute_s / waveform.interval_s), capture.setup.channels[channel]
            volts = capture.codes(waveform.record, channel, first, len(waveform.codes)) * own.volts_per_count
            return Trace(volts + own.offset_volts, waveform.interval_s, self.attributes.channels[channel], other)

        trace = Trace(waveform.volts(), waveform.interval_s, values, other)
        for name in self.processing[waveform.channel]:
            trace = trace.transformed(name)
        return trace

    def _readings(self, name: str, channels: list[int]) -> Callable[[], Any]:
        """How to find an attribute that follows from others, or from the state."""
        devices, attributes, values, fetcher = self.devices, self.attributes, self.attributes.session, self._fetcher
        readings: dict[str, Callable[[], Any]] = {
            "horz_sample_rate": lambda: attributes.rate_hz,
            "horz_record_length": lambda: values["horz_min_num_pts"],
            "horz_time_per_record": lambda: values["horz_min_num_pts"] / attributes.rate_hz,
            "acquisition_start_time": lambda: (
                values["trigger_delay_time"] - self.setup().pretrigger_samples / attributes.rate_hz
            ),
            "max_real_time_sampling_rate": lambda: attributes.fastest_hz,
            "samp_clk_timebase_rate": lambda: devices.hardware.timebase_hz,
            "samp_clk_timebase_div": lambda: round(devices.hardware.timebase_hz / attributes.rate_hz),
            "sample_mode": lambda: 0,
            "resolution": lambda: devices.hardware.bits,
            "onboard_memory_size": lambda: min(devices.hardware.memory_bytes, 2**31 - 1),
            "channel_count": lambda: devices.channel_count,
            "enabled_channels": lambda: ",".join(
                devices.channel_name(index) for index, own in enumerate(attributes.channels) if own["channel_enabled"]
            ),
            "equalization_num_coefficients": lambda: EQUALIZER_LENGTH,
            "points_done": lambda: fetcher.points_done(values, channels) if fetcher else 0.0,
            "backlog": lambda: fetcher.points_done(values, channels, unfetched=True) if fetcher else 0.0,
            "records_done": lambda: fetcher.capture.records_done() if fetcher else 0,
            "trigger_auto_triggered": lambda: bool(fetcher and any(each.automatic for each in fetcher.capture.records)),
            "is_probe_comp_on": lambda: self.compensating_probe,
            "pll_lock_status": lambda: values["input_clock_source"] != "VAL_NO_SOURCE",
            "device_temperature": lambda: ROOM_TEMPERATURE_C,
            "simulate": lambda: devices.simulated,
            "instrument_model": lambda: f"NI PXIe-{devices.model}",
            "supported_instrument_models": lambda: f"NI PXIe-{devices.model}",
            "instrument_manufacturer": lambda: "National Instruments",
            **dict.fromkeys(["io_resource_descriptor", "logical_name"], lambda: ",".join(devices.names)),
            **dict.fromkeys(["serial_number", "specific_driver_vendor"], lambda: "ftms-twin"),
            "specific_driver_description": lambda: "The ftms-twin model of NI-SCOPE",
            **dict.fromkeys(["specific_driver_revision", "instrument_firmware_revision"], lambda: version("ftms-twin")),
        }
        if name not in readings:
            raise DigitizerError(ErrorCode.ATTRIBUTE_NOT_SUPPORTED, f"Attribute or property not supported: {name}.")
        return readings[name]
