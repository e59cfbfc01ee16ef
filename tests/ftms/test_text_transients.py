import numpy as np
import pytest

from ftms import InputError
from ftms.formats import open_recording

COUNTS = np.random.default_rng(1).integers(0, 999, 300)
VALUES = np.random.default_rng(2).normal(size=300).round(4)


def read(tmp_path, text, encoding="utf-8", **choices):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    return open_recording(tmp_path / "a.txt", **choices)


def rows(form, values=VALUES, step=5e-7):
    return "".join(form.format(i=i, t=i * step, v=value) + "\n" for i, value in enumerate(values.tolist()))


@pytest.mark.parametrize(
    "text",
    [
        rows("{t:.7f},{v}"),
        rows("  {t:.6e}   {v:9.4f}").replace(".", ","),
        "sep=;\nZeit;Spannung\n" + rows("{t:.7f};{v};").replace(".", ","),
        '"time","value"\n' + rows('"{t:.7f}","{v}"').replace(".", ","),
        "Осциллограф 3\nRecord Length,300\n\n# run 12\nTime (µs)\tSignal (mV)\n" + rows("{t:g}\t{v}", step=0.5),
        "Time,Channel A\n(ms),(V)\n\n" + rows("{t:.4f},{v}\n", step=5e-4),
        ",time_s,volts,note\n" + rows("{i},{t!r},{v},ok") + ",,,\n",
        "value | time [ns]\n" + rows("{v} | {t}", step=500),
        rows("{t:.7f} {v}").replace("-", "−").replace("0.0000050", "# a remark\n0.0000050"),
    ],
    ids=range(9),
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_times_and_values_however_they_were_saved(text, encoding, tmp_path):
    recording = read(tmp_path, text.replace("\n", "\r\n"), encoding)
    assert (recording.warnings, recording[0].sample_rate_hz) == ((), 2e6)
    assert np.array_equal(recording[0].samples, VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (rows("{v}"), VALUES),
        ("Run 5\nvolts\n" + rows("{v:.4f}").replace(".", ","), VALUES),
        (rows("{v}", COUNTS / 8).replace(".", ","), COUNTS / 8),
        (rows("{i},{v}", COUNTS), COUNTS),
        (rows("{v},").replace("\n", ""), VALUES),
        (rows("{v} ").replace("\n", "").replace(".", ","), VALUES),
    ],
    ids=range(6),
)
def test_values_alone_need_a_rate(text, expected, tmp_path):
    assert np.array_equal(read(tmp_path, text, sample_rate_hz=1e6)[0].samples, expected)
    with pytest.raises(InputError, match="--sample-rate"):
        read(tmp_path, text)


def test_a_second_channel(tmp_path):
    text = rows("{t:.7f},0.5,{v}")
    assert "2 channels" in read(tmp_path, text).warnings[0]
    assert np.array_equal(read(tmp_path, text, channel=1)[0].samples, VALUES)


def test_rounded_times_give_the_rate_within_what_the_warning_says(tmp_path):
    rate_hz = 1_071_428.5714285714
    recording = read(tmp_path, rows("{t:.6f},{v}", np.tile(VALUES, 20), 1 / rate_hz))
    stated_ppb = float(recording.warnings[0].split("only to ")[1].split()[0].replace(",", ""))
    assert 0 < abs(recording[0].sample_rate_hz / rate_hz - 1) * 1e9 < 3 * stated_ppb < 1e4
    assert read(tmp_path, rows("{t:.6f},{v}", VALUES, 1 / rate_hz), sample_rate_hz=rate_hz).warnings == ()


@pytest.mark.parametrize(("before", "after"), [("", "0.00015"), ("time,volts\nn/a,0.5\n", "")])
def test_a_broken_first_or_last_row_is_left_out_with_a_warning(before, after, tmp_path):
    recording = read(tmp_path, before + rows("{t:.7f},{v}") + after)
    assert np.array_equal(recording[0].samples, VALUES)
    assert "not a whole row" in recording.warnings[0]


def without_line(text, line, replacement=""):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[: line - 1], replacement, *lines[line:]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (without_line(rows("{t:.6f},{v}", step=1e-6), 151), "not evenly spaced: see the one after sample 150"),
        (without_line(rows("{t:.7f},{v}"), 3, "0.0000010,\n"), "line 3: .* lacks a finite number"),
        (without_line(rows("{v}"), 1, "NaN\n"), "line 1: 'NaN'"),
        (without_line(rows("{v}"), 7, "#N/A\n"), "line 7: '#N/A'"),
        (rows("{v:,}", COUNTS * 9), "mark for thousands"),
        (rows("{t:.7f},{v:,}", COUNTS + 100), "mark for thousands"),
        (rows("{t:.7f},{v} V"), "no values that are plain numbers"),
        (rows("{t:.7f}\t{v:_}", COUNTS * 9).replace(".", ",").replace("_", " "), "no values that are plain numbers"),
        ("time,value\n" + 2 * rows("{t:.7f},{v}"), "do not rise"),
        ("m/z,intensity\n" + rows("{t},{v}"), "ftms assign"),
        (3 * (rows("{v},").replace("\n", "") + "\n"), "several rows"),
    ],
    ids=range(11),
)
def test_faults_are_named(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
