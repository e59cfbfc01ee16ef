"""From ions to volts, with the truth beside them."""

from twin.cells.design import CellDesign
from twin.fields.cell import Cell
from twin.instrument import Twin
from twin.samples.ions import Ions
from twin.settings import TwinSettings
from twin.trajectories.particles import Particles
from twin.trajectories.pusher import Pusher
from twin.traps.settings import Magnet
from twin.truth import IonLines, Truth
from twin.truth_file import read_truth

__all__ = [
    "Cell",
    "CellDesign",
    "IonLines",
    "Ions",
    "Magnet",
    "Particles",
    "Pusher",
    "Truth",
    "Twin",
    "TwinSettings",
    "read_truth",
]
