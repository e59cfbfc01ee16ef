"""How ions move in a cell, to first order in its imperfections."""

from twin.cells.design import CellDesign
from twin.fields.cell import cell_for
from twin.traps.icr import IcrTrap
from twin.traps.orbitrap import OrbitrapTrap
from twin.traps.settings import Magnet, OrbitSettings


def make_trap(design: CellDesign, magnet: Magnet, orbit: OrbitSettings, highest_order: int) -> IcrTrap | OrbitrapTrap:
    if design.shape == "orbitrap":
        return OrbitrapTrap(cell_for(design), orbit, highest_order)
    return IcrTrap(cell_for(design), magnet, orbit, highest_order)
