"""The twin as a signal source."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from enum import IntEnum, auto

import numpy as np

from ftms.arrays import Floats
from ftms.errors import InputError
from ftms.numerics.compiled import map_shares
from ftms.numerics.synthesis import synthesize
from ftms.signal_source import SampleClock
from ftms.transient import Transient
from twin.line_engine import Clouds, LineEngine
from twin.preamplifier import SETTLING_SAMPLES
from twin.samples.elution import Column
from twin.samples.sample import sample_ions
from twin.settings import TwinSettings
from twin.trajectories.scan import PushedScan
from twin.truth import Truth

_NOISE_CHUNK = 2**15
_LONGEST_PIECE = 2**20


class _Stream(IntEnum):
    """Each purpose has its own random numbers, so that switching one effect off changes no other."""

    SAMPLE = auto()
    DECAY = auto()
    JITTER = auto()
    NOISE = auto()
    SECOND_CHANNEL_NOISE = auto()
    PARTICLES = auto()
    ELUTION = auto()


class Twin:
    """A simulated instrument with a sample in it. `rng` is drawn from once, and that fixes every scan.

    >>> settings = TwinSettings.parse({"sample": {"mz": [500.0]}}, "example")
    >>> twin = Twin(settings, np.random.default_rng(1))
    >>> len(twin.transient(1e6, 4096).samples), twin.truth(SampleClock(1e6)).ions.mz.tolist()
    (4096, [500.0])
    """

    def __init__(self, settings: TwinSettings, rng: np.random.Generator) -> None:
        self.settings, self.channel_count = settings, settings.cell.channel_count
        self._entropy, self._channel = rng.integers(2**63, size=2).tolist(), 0
        ions = sample_ions(settings.sample, self._generator(_Stream.SAMPLE))
        self._engine = LineEngine(settings, ions, self._generator(_Stream.DECAY))
        self.mass_law, self.lost_ions = self._engine.stored_mass_law(), self._engine.lost
        self.drive = self._engine.launch.drive
        self._column = Column(
            settings.elution,
            settings.sample.compounds,
            self._engine.ions,
            lambda peak: self._generator(_Stream.ELUTION, peak),
        )
        self._last_scan: tuple[tuple[int, SampleClock], Truth] | None = None
        self._last_piece: tuple[tuple[int, SampleClock, range], Floats] | None = None
        # The channels share this, so that the ions are pushed once for both.
        self._pushed: dict[tuple[int, SampleClock], PushedScan] = {}

    @property
    def warnings(self) -> tuple[str, ...]:
        """Of ions that hit an electrode: during excitation, or in the last scan of the trajectory engine."""
        lost, warnings = self.lost_ions, []
        if len(lost):
            warnings.append(
                f"{len(lost):,} ions from m/z {lost.mz.min():.6g} to {lost.mz.max():.6g}, with "
                f"{lost.abundance.sum() / self.settings.sample.total_charges:.1%} of the charge, were excited onto an "
                "electrode and are lost. Excite less strongly."
            )
        shares = [pushed.lost_share for pushed in self._pushed.values()]
        return (
            *warnings,
            *(f"{share:.1%} of the particles hit an electrode and are lost." for share in shares if share),
        )

    def channel(self, index: int) -> "Twin":
        """The same instrument, heard through one of the cell's channels. They count from 0 here."""
        if not 0 <= index < self.channel_count:
            raise InputError(f"The cell has no electrodes on channel {index + 1}. Give some that channel.")
        other = copy(self)
        other._channel, other._last_scan, other._last_piece = index, None, None
        return other

    def volts(self, scan: int, clock: SampleClock, first_sample: int, sample_count: int) -> Floats:
        """The preamplifier's output. It is made in fixed pieces, so it is the same to the bit in any blocks."""
        block = np.empty(sample_count)
        position, stop = first_sample, first_sample + sample_count
        while position < stop:
            piece = _piece_around(position, _NOISE_CHUNK if self.settings.trajectories.enabled else _LONGEST_PIECE)
            end = min(piece.stop, stop)
            volts = self._piece_volts(scan, clock, piece)
            block[position - first_sample : end - first_sample] = volts[position - piece.start : end - piece.start]
            position = end
        return block

    def transient(self, sample_rate_hz: float, sample_count: int, scan: int = 0) -> Transient:
        """One scan as a perfect digitizer would record it."""
        return Transient(
            self.volts(scan, SampleClock(sample_rate_hz), 0, sample_count),
            sample_rate_hz,
            volts_per_count=1.0,
            mass_law=self.mass_law,
            polarity=self.settings.sample.polarity,
            provenance={"simulated": True},
        )

    def truth(self, clock: SampleClock, scans: Sequence[int] = (0,)) -> Truth:
        """The truth of one scan, which is exact, or of the average of several.

        In an average, each line has its mean frequency and its mean complex amplitude.
        """
        first = self._scan_truth(scans[0], clock)
        noise = self.settings.preamplifier.noise_rms_volts(first.lines.frequency_hz, clock.rate_hz)
        if len(scans) == 1:
            return Truth(first.ions, replace(first.lines, noise_rms_volts=noise))
        abundance, shift_hz = np.zeros(len(first.ions)), np.zeros(len(first.lines))
        phasor = np.zeros(len(first.lines), np.complex128)
        for scan in scans:
            each = self._scan_truth(scan, clock)
            abundance += each.ions.abundance / len(scans)
            shift_hz += (each.lines.frequency_hz - first.lines.frequency_hz) / len(scans)
            phasor += each.lines.amplitude * np.exp(1j * each.lines.phase_rad) / len(scans)
        lines = replace(
            first.lines,
            frequency_hz=first.lines.frequency_hz + shift_hz,
            amplitude=np.abs(phasor),
            phase_rad=np.angle(phasor),
            noise_rms_volts=noise / np.sqrt(len(scans)),
        )
        return Truth(replace(first.ions, abundance=abundance), lines)

    def amplitudes(self, clock: SampleClock, scans: Sequence[int]) -> Floats:
        """Of each ion's main line, with a row for each scan."""
        return np.array([self._scan_truth(scan, clock).main_lines.amplitude for scan in scans])

    def _generator(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=key))

    def _clouds(self, scan: int) -> Clouds:
        return self._engine.clouds(scan, self._generator(_Stream.JITTER, scan), self._column.levels(scan))

    def _ion_volts(self, scan: int, clock: SampleClock, piece: range) -> Floats:
        if not self.settings.trajectories.enabled:
            return synthesize(self._scan_truth(scan, clock).lines, clock.rate_hz, len(piece), piece.start)
        if (scan, clock) not in self._pushed:
            self._pushed.clear()
            rng = self._generator(_Stream.PARTICLES, scan)
            self._pushed[scan, clock] = PushedScan(
                self.settings, self._engine.trap, self._clouds(scan), scan, clock, rng
            )
        return self._pushed[scan, clock].volts(self._channel, piece)

    def _scan_truth(self, scan: int, clock: SampleClock) -> Truth:
        if self._last_scan is None or self._last_scan[0] != (scan, clock):
            at_trigger = self._engine.lines(self._clouds(scan), self._channel)
            self._last_scan = (scan, clock), Truth(at_trigger.ions, at_trigger.lines.delayed(clock.start_s))
        return self._last_scan[1]

    def _piece_volts(self, scan: int, clock: SampleClock, piece: range) -> Floats:
        if self._last_piece is None or self._last_piece[0] != (scan, clock, piece):
            volts = self._ion_volts(scan, clock, piece)
            if self.settings.preamplifier.noise:
                volts += self._noise_volts(scan, clock.rate_hz, piece)
            self._last_piece = (scan, clock, piece), volts
        return self._last_piece[1]

    def _noise_volts(self, scan: int, sample_rate_hz: float, piece: range) -> Floats:
        """Chunk 0 comes before the first sample, so that the noise filter is settled from the start."""

        def draw(chunks: Sequence[int]) -> list[Floats]:
            stream = _Stream.SECOND_CHANNEL_NOISE if self._channel else _Stream.NOISE
            return [self._generator(stream, scan, chunk).standard_normal(_NOISE_CHUNK) for chunk in chunks]

        shares = map_shares(draw, range(piece.start // _NOISE_CHUNK, piece.stop // _NOISE_CHUNK + 1))
        normals = np.concatenate([chunk for share in shares for chunk in share])
        return self.settings.preamplifier.shape_noise(normals[_NOISE_CHUNK - SETTLING_SAMPLES :], sample_rate_hz)


def _piece_around(sample: int, longest: int) -> range:
    """Pieces double in length up to a limit, so that short records stay cheap and long ones efficient."""
    length = min(max(1 << max(sample.bit_length() - 1, 0), _NOISE_CHUNK), longest)
    return range(sample // length * length, (sample // length + 1) * length)
