"""The model as the stock `niscope` package sees it, in this process and over gRPC."""

import asyncio
import json
import socket
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from time import sleep

import grpc
import niscope
import nitclk
import numpy as np
import pytest
from niscope import FetchRelativeTo, ScalarMeasurement, TriggerCoupling, TriggerSlope, TriggerType, VerticalCoupling

from ftms import InputError
from hardware import ErrorCode
from hardware.ni.runtime import Runtime
from hardware.ni.server import serving
from scenarios.testing.signals import STEP_VOLTS, Counter, Sine
from tests.hardware.rigs import behind_niscope, chassis_of

SLOW = Sine(0.8, 1000.0, 0)
SOURCES = [SLOW, Counter()]


@contextmanager
def over_grpc(sources, hardware=None, detect_s=1.0):
    with (
        serving(Runtime(chassis_of(sources, hardware, detect_s)), 0) as port,
        grpc.insecure_channel(f"127.0.0.1:{port}", [("grpc.enable_http_proxy", 0)]) as channel,
    ):
        yield channel


def configured(session):
    session.configure_vertical(2.0, VerticalCoupling.DC)
    session.configure_horizontal_timing(1e6, 4000, 25.0, 1, True)
    return session


@pytest.fixture
def scope():
    with behind_niscope(SOURCES, detect_s=1.0), niscope.Session("Dev1") as session:
        yield configured(session)


@pytest.fixture(params=["library", "grpc"])
def either(request):
    if request.param == "library":
        yield request.getfixturevalue("scope")
        return
    with (
        over_grpc(SOURCES) as channel,
        niscope.Session("Dev1", grpc_options=niscope.GrpcSessionOptions(channel, "")) as session,
    ):
        yield configured(session)


def code_of(call, *arguments, **options):
    with pytest.raises(niscope.errors.DriverError) as error:
        call(*arguments, **options)
    return error.value.code


def test_read_gives_records_then_channels_with_their_times(either):
    either.horz_num_records = 2
    waveforms = either.channels[1, 0].read()
    assert [(each.record, each.channel) for each in waveforms] == [(0, "1"), (0, "0"), (1, "1"), (1, "0")]
    assert (waveforms[3].absolute_initial_x, waveforms[3].relative_initial_x) == pytest.approx((0.00401, -0.001))
    assert list(waveforms[3].samples) == pytest.approx(SLOW.at(0.00401 + np.arange(4000) / 1e6), abs=STEP_VOLTS)
    assert list(waveforms[2].samples) == Counter().volts(0, None, 4010, 4000).tolist()


def test_errors_and_warnings_carry_ni_codes(either):
    assert code_of(setattr, either, "serial_number", "1") == ErrorCode.ATTRIBUTE_READ_ONLY
    assert code_of(getattr, either, "ris_num_averages") == ErrorCode.ATTRIBUTE_NOT_SUPPORTED == -1074135022
    assert code_of(either.add_waveform_processing, niscope.ArrayMeasurement.BESSEL_FILTER) == -1074135023
    assert code_of(either.channels[2].configure_vertical, 1, VerticalCoupling.DC) == -1074135008
    assert code_of(either.configure_vertical, 99, VerticalCoupling.AC) == ErrorCode.INVALID_VALUE
    assert (either.vertical_range, either.vertical_coupling) == (2, VerticalCoupling.DC)
    either.configure_horizontal_timing(1e6, 2**24, 0, 3, True)
    assert code_of(either.initiate) == -1074118653
    configured(either).channels[0].vertical_range = 0.3
    assert code_of(getattr, either, "vertical_range") == ErrorCode.ATTRIBUTES_DIFFER_BY_CHANNEL
    with pytest.warns(niscope.DriverWarning, match="(?s)1073365000.*overload"):
        assert min(either.channels[0].read()[0].samples) == pytest.approx(-0.2)


def test_saved_settings_come_back_after_a_reset(either, tmp_path):
    either.channels[1].configure_vertical(3, VerticalCoupling.AC, 0.5)
    either.configure_trigger_edge("0", 0.25, TriggerCoupling.AC, TriggerSlope.NEGATIVE)
    saved = either.export_attribute_configuration_buffer()
    either.export_attribute_configuration_file(str(tmp_path / "a.niscopeconfig"))
    for restore, source in (
        (either.import_attribute_configuration_buffer, saved),
        (either.import_attribute_configuration_file, str(tmp_path / "a.niscopeconfig")),
    ):
        either.reset()
        assert either.trigger_type == TriggerType.IMMEDIATE
        restore(source)
        assert (either.channels[1].vertical_range, either.trigger_level, either.trigger_slope) == (
            4,
            0.25,
            TriggerSlope.NEGATIVE,
        )
    newer = json.dumps({**json.loads(saved), "version": 2}).encode()
    for damaged in (saved[:-9], b"[]", newer, saved.replace(b"NEGATIVE", b"UP"), saved.replace(b"0.25", b"null")):
        assert code_of(either.import_attribute_configuration_buffer, damaged) == ErrorCode.INVALID_VALUE
    assert code_of(either.import_attribute_configuration_file, str(tmp_path / "absent")) == ErrorCode.INVALID_VALUE
    assert either.trigger_level == 0.25


def test_settings_saved_in_version_1_still_load(scope):
    scope.import_attribute_configuration_file(str(Path(__file__).parents[1] / "data" / "niscope-settings-v1.json"))
    assert (scope.channels[1].vertical_range, scope.trigger_type) == (4, TriggerType.SOFTWARE)


@pytest.mark.parametrize(("dtype", "error_volts"), [(np.int8, 2 / 256), (np.int16, STEP_VOLTS), (np.int32, STEP_VOLTS)])
def test_fetch_into_scales_each_type(scope, dtype, error_volts):
    codes = np.zeros(4000, dtype)
    scope.channels[0].configure_vertical(2.0, VerticalCoupling.DC, offset=0.1)
    with scope.initiate():
        (waveform,) = scope.channels[0].fetch_into(codes)
    assert codes * waveform.gain + waveform.offset == pytest.approx(SLOW.at(np.arange(4000) / 1e6), abs=error_volts)


# The cosine has an amplitude of 0.8 and a period of 1 ms, and the digitizer is ready at 1 ms, on a crest.
@pytest.mark.parametrize(
    ("kind", "values", "turns"),
    [
        ("EDGE", {"trigger_level": 0.4}, 5 / 6),
        ("EDGE", {"trigger_level": 0.4, "trigger_slope": TriggerSlope.NEGATIVE}, 1 / 6),
        ("EDGE", {"trigger_level": 0.9}, None),
        ("HYSTERESIS", {"trigger_level": 0, "trigger_hysteresis": 0.7}, 3 / 4),
        ("HYSTERESIS", {"trigger_level": 0, "trigger_hysteresis": 0.9}, None),
        ("WINDOW", {"trigger_window_low_level": -0.4, "trigger_window_high_level": 0.4}, 1 / 6),
        ("WINDOW", {"trigger_window_low_level": -0.4, "trigger_window_mode": niscope.TriggerWindowMode.LEAVING}, 1 / 3),
        ("GLITCH", {"trigger_level": 0.4, "glitch_width": 4e-4}, 7 / 6),
        ("GLITCH", {"trigger_level": 0.4, "glitch_width": 3e-4}, None),
        ("WIDTH", {"trigger_level": -0.4, "width_low_threshold": 6e-4, "width_high_threshold": 7e-4}, 4 / 3),
        ("RUNT", {"runt_low_threshold": 0.4, "runt_high_threshold": 0.9}, 7 / 6),
        ("RUNT", {"runt_low_threshold": 0.4, "runt_high_threshold": 0.7}, None),
        ("DIGITAL", {"trigger_source": "VAL_PFI_1"}, 99),
        ("DIGITAL", {"trigger_source": "VAL_RTSI_0", "trigger_slope": TriggerSlope.NEGATIVE}, 99.005),
        ("EDGE", {"trigger_source": "VAL_EXTERNAL", "trigger_level": 1.0}, 99),
        ("EDGE", {"trigger_source": "VAL_EXTERNAL", "trigger_level": 6.0}, None),
        ("TV", {}, 99),
        ("SOFTWARE", {}, None),
        ("SOFTWARE", {"trigger_modifier": niscope.TriggerModifier.AUTO}, 100),
    ],
)
def test_each_trigger_fires_where_the_signal_meets_it(scope, kind, values, turns):
    for name, value in {"trigger_type": TriggerType[kind], "trigger_source": "0", **values}.items():
        setattr(scope, name, value)
    if turns is None:
        assert code_of(scope.channels[0].read, timeout=0.3) == ErrorCode.MAX_TIME_EXCEEDED
    else:
        (waveform,) = scope.channels[0].read()
        assert waveform.absolute_initial_x - waveform.relative_initial_x == pytest.approx(1e-3 * (1 + turns), abs=1e-8)


def test_holdoff_and_delay(scope):
    scope.horz_num_records = 2
    scope.configure_trigger_edge("0", 0, TriggerCoupling.DC, holdoff=0.0105, delay=0.002)
    first, second = scope.channels[0].read()
    assert (second.absolute_initial_x - first.absolute_initial_x, first.relative_initial_x) == pytest.approx(
        (0.011, 0.001), abs=1e-6
    )


def test_software_triggers_count_only_in_turn(scope):
    scope.acq_arm_source = "VAL_SW_TRIG_FUNC"
    scope.configure_trigger_software()
    with scope.initiate():
        for which in ("REFERENCE", "START"):
            scope.send_software_trigger_edge(niscope.WhichTrigger[which])
        assert code_of(scope.fetch, relative_to=FetchRelativeTo.TRIGGER, timeout=0) == -1074118634
        assert code_of(scope.fetch, timeout=-1) == ErrorCode.MAX_TIME_EXCEEDED
        scope.send_software_trigger_edge(niscope.WhichTrigger.REFERENCE)
        assert len(scope.fetch()[0].samples) == 4000
        assert scope.acquisition_status() == niscope.AcquisitionStatus.COMPLETE


def test_a_later_record_overwrites_an_earlier_one():
    with behind_niscope(SOURCES, {"memory_bytes": 3 * 8000}, 1.0), niscope.Session("Dev1") as scope:
        configured(scope).allow_more_records_than_memory = True
        scope.horz_num_records = 5
        with scope.initiate():
            time.sleep(1)
            assert code_of(scope.fetch, record_number=1, num_records=1) == -1074118632
            assert len(scope.fetch(record_number=2)) == 6


def test_a_fetch_never_gives_more_than_the_package_made_room_for(scope):
    scope.horz_num_records = 5
    scope.read(timeout=float("inf"))
    scope.horz_num_records = 1
    assert len(scope.fetch()) == 2
    assert [len(each.samples) for each in scope.fetch(5000, offset=3990)] == [10, 10]
    scope.horz_num_records = 6
    assert code_of(scope.fetch) == ErrorCode.RECORD_NOT_ACQUIRED == -1074118635


def busy_thread(seconds):
    thread = threading.Thread(target=time.sleep, args=(seconds,))
    thread.start()
    thread.join()


@pytest.mark.parametrize(
    "wait",
    [
        lambda s: time.sleep(s),
        lambda s: sleep(s),
        lambda s: threading.Event().wait(s),
        lambda s: asyncio.run(asyncio.sleep(s)),
        busy_thread,
    ],
)
def test_waiting_passes_in_the_model(scope, wait):
    scope.configure_trigger_software()
    with scope.initiate():
        started_s = time.monotonic()
        wait(0.06)
        assert time.monotonic() - started_s > 0.059
        assert scope.backlog == pytest.approx(60_000, abs=50)
        assert len(
            scope.channels[0].fetch(99_000, FetchRelativeTo.READ_POINTER, timeout=0)[0].samples
        ) == pytest.approx(60_000, abs=90)
        assert scope.channels[0].backlog < 1000


def test_a_sleeping_thread_does_not_overflow_one_that_fetches():
    with behind_niscope(SOURCES, {"memory_bytes": 400_000}, 1e3), niscope.Session("Dev1") as scope:
        configured(scope).configure_trigger_software()
        stop, blocks = threading.Event(), []

        def fetch():
            while not stop.is_set():
                blocks.append(scope.channels[1].fetch(50_000, FetchRelativeTo.READ_POINTER)[0].samples)

        with scope.initiate():
            thread = threading.Thread(target=fetch)
            thread.start()
            time.sleep(2)
            stop.set()
            thread.join()
    assert len(blocks) >= 39
    assert np.array_equal(np.concatenate(blocks), Counter().volts(0, None, 0, 50_000 * len(blocks)))


def test_a_polling_loop_ends(scope):
    scope.configure_trigger_digital("VAL_PFI_0")
    with scope.initiate():
        polls = next(n for n in range(9999) if scope.acquisition_status() == niscope.AcquisitionStatus.COMPLETE)
        assert (100 < polls < 200, scope.records_done, scope.points_done) == (True, 1, 4000)


def test_the_wall_clock_counts_real_time_between_calls():
    runtime = Runtime(chassis_of(SOURCES), "wall")
    (handle,) = runtime.call("Init", "Dev1")[2]
    runtime.call("InitiateAcquisition", handle)
    time.sleep(0.02)
    assert runtime.call("AcquisitionStatus", handle)[3] >= 0.02


def test_devices_share_a_trigger_in_one_session_or_by_tclk(scope):
    with niscope.Session("A,B", options="Simulate=1, DriverSetup=Model:5164; BoardType:PXIe") as both:
        configured(both).configure_trigger_edge("B/0", 0, TriggerCoupling.DC)
        first, second = both.channels["B/0", "A/0"].read()
        assert (first.channel, both.channel_count, both.vertical_range) == ("B/0", 4, 2.5)
        assert list(first.samples) == list(second.samples)
    with niscope.Session("Dev2") as other:
        sessions = [configured(other), scope]
        scope.configure_trigger_software()
        nitclk.configure_for_homogeneous_triggers(sessions)
        nitclk.synchronize(sessions, 2e-7)
        nitclk.initiate(sessions)
        time.sleep(0.0123)
        assert not nitclk.is_done(sessions)
        scope.send_software_trigger_edge(niscope.WhichTrigger.REFERENCE)
        nitclk.wait_until_done(sessions, 1)
        assert other.fetch()[0].absolute_initial_x == scope.fetch()[0].absolute_initial_x


EDGE_S = 2 * np.arcsin(0.8) / (2 * np.pi * 1000)
MEASURED = {
    **dict.fromkeys(["FREQUENCY", "AVERAGE_FREQUENCY"], 1000),
    **dict.fromkeys(["PERIOD", "AVERAGE_PERIOD"], 1e-3),
    **dict.fromkeys(["WIDTH_POS", "WIDTH_NEG"], 5e-4),
    **dict.fromkeys(["DUTY_CYCLE_POS", "DUTY_CYCLE_NEG"], 50),
    **dict.fromkeys(["RISE_TIME", "FALL_TIME"], EDGE_S),
    **dict.fromkeys(["VOLTAGE_RMS", "VOLTAGE_CYCLE_RMS"], np.hypot(0.1, 0.8 / np.sqrt(2))),
    **dict.fromkeys(["VOLTAGE_AVERAGE", "VOLTAGE_CYCLE_AVERAGE", "DC_ESTIMATE", "MID_REF_VOLTS"], 0.1),
    **dict.fromkeys(["VOLTAGE_MAX", "VOLTAGE_HIGH", "VOLTAGE_TOP"], 0.9),
    **dict.fromkeys(["VOLTAGE_MIN", "VOLTAGE_LOW", "VOLTAGE_BASE"], -0.7),
    **dict.fromkeys(["VOLTAGE_PEAK_TO_PEAK", "AMPLITUDE", "VOLTAGE_BASE_TO_TOP"], 1.6),
    **dict.fromkeys(["AREA", "INTEGRAL"], 0.1 * 8e-3),
    **dict.fromkeys(["AC_ESTIMATE"], 0.8 / np.sqrt(2)),
    **{"RISE_SLEW_RATE": 1.28 / EDGE_S, "FALL_SLEW_RATE": -1.28 / EDGE_S, "LOW_REF_VOLTS": -0.54, "CYCLE_AREA": 1e-4},
    **{"TIME_DELAY": 2.5e-4, "PHASE_DELAY": 90},
}


class Lagging(Sine):
    def at(self, time_s, scan=0):
        return super().at(time_s - 2.5e-4)


def test_scalar_measurements_of_a_cosine():
    with (
        behind_niscope([Sine(0.8, 1000, offset=0.1), Lagging(0.8, 1000)], detect_s=1),
        niscope.Session("Dev1") as scope,
    ):
        configured(scope).horz_min_num_pts = 8000
        scope.channels[0].meas_other_channel = 1
        with scope.initiate():
            found = {each.name: scope.channels[0].fetch_measurement_stats(each)[0].result for each in ScalarMeasurement}
    assert {name: found[name] for name in MEASURED} == pytest.approx(MEASURED, rel=0.006)
    assert found["FFT_FREQUENCY"] == pytest.approx(1000, abs=1e6 / 8192 / 2)
    assert found["FFT_AMPLITUDE"] == pytest.approx(0.8 / np.sqrt(2) * np.sinc(0.192 * 8000 / 8192), rel=0.02)
    assert 0 <= found["OVERSHOOT"] < 0.5


def test_statistics_and_array_measurements(either):
    either.configure_horizontal_timing(1e6, 100, 0, 3, True)
    either.meas_array_gain = 3
    with either.initiate():
        for _ in range(2):
            last = either.channels[1].fetch_measurement_stats(ScalarMeasurement.VOLTAGE_MIN)[-1]
        assert (last.num_in_stats, last.mean / STEP_VOLTS, last.stdev / STEP_VOLTS) == pytest.approx((3, 111, 110))
        either.add_waveform_processing(niscope.ArrayMeasurement.DERIVATIVE)
        slope = either.channels[1].fetch_array_measurement(niscope.ArrayMeasurement.ARRAY_GAIN)[2].samples
        assert list(slope) == pytest.approx([3e6 * STEP_VOLTS] * 100)
        assert (
            code_of(either.channels[1].fetch_measurement_stats, ScalarMeasurement.FREQUENCY)
            == ErrorCode.BAD_MEASUREMENT
        )


def test_auto_setup_picks_the_narrowest_range():
    with behind_niscope([Sine(0.3), Sine(1.5)]), niscope.Session("Dev1") as scope:
        scope.auto_setup()
        assert [scope.channels[channel].vertical_range for channel in (0, 1)] == [1, 4]


def test_named_grpc_sessions_and_calls_that_only_other_clients_make():
    from niscope import niscope_pb2 as messages
    from niscope import niscope_pb2_grpc

    def options(behaviour):
        return niscope.GrpcSessionOptions(
            channel, "mine", initialization_behavior=niscope.SessionInitializationBehavior[behaviour]
        )

    with over_grpc(SOURCES) as channel:
        with pytest.raises(niscope.errors.RpcError, match="Cannot attach"):
            niscope.Session("Dev1", grpc_options=options("ATTACH_TO_SERVER_SESSION"))
        with niscope.Session("Dev1", grpc_options=options("AUTO")) as session:
            with niscope.Session("Dev1", grpc_options=options("AUTO")) as again:
                configured(again)
            stub, vi = niscope_pb2_grpc.NiScopeStub(channel), {"name": "mine"}
            stub.ConfigureVertical(
                messages.ConfigureVerticalRequest(
                    vi=vi,
                    range=2,
                    coupling=messages.VERTICAL_COUPLING_NISCOPE_VAL_DC,
                    probe_attenuation=1,
                    enabled=True,
                )
            )
            session.initiate()
            reply = stub.FetchBinary16(
                messages.FetchBinary16Request(vi=vi, channel_list="1", timeout=1, num_samples=-1)
            )
            assert list(reply.waveform) == Counter().codes(0, 0, 4000).tolist()
            with pytest.raises(grpc.RpcError, match="not supported"):
                stub.FetchComplex(messages.FetchComplexRequest(vi=vi))


def test_a_port_in_use_is_named():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(InputError, match="in use"),
        serving(Runtime(chassis_of(SOURCES)), taken.getsockname()[1]),
    ):
        pass
