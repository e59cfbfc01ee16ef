"""A cell, as its designer describes it."""

from typing import Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from ftms.settings import Settings
from twin.cells.electrodes import Blade, Electrode, require_apart

Shape = Literal["ideal", "cylinder", "open-cylinder", "cube", "hyperbolic", "orbitrap"]

_ICR: set[Shape] = {"ideal", "cylinder", "open-cylinder", "cube", "hyperbolic"}
_ICR_KEYS = ("length_mm", "detect", "excite", "trap_voltage_v", "electric_center_mm")
_SHAPES_WITH_KEY: dict[str, set[Shape]] = {
    **dict.fromkeys(_ICR_KEYS, _ICR),
    **{key: {"orbitrap"} for key in ("inner_radius_mm", "characteristic_radius_mm", "central_voltage_v")},
    "blades": {"cylinder", "open-cylinder"},
    "ring_length_mm": {"open-cylinder"},
}
_IDEAL_WIRING = {
    "detect": [{"center_deg": 0, "width_deg": 90}, {"center_deg": 180, "width_deg": 90, "weight": -1}],
    "excite": [{"center_deg": 90, "width_deg": 90}, {"center_deg": 270, "width_deg": 90, "weight": -1}],
}


class CellDesign(Settings):
    """Whatever is not listed is grounded. Gaps between electrodes have no width."""

    shape: Shape = "ideal"
    """ideal (a quadratic well in an endless cylinder), cylinder, open-cylinder, cube, hyperbolic or orbitrap."""
    radius_mm: float = Field(28.0, ge=1e-3, le=1e4)
    """From the axis to the wall, at the middle. For a cube, half its side."""
    length_mm: float = Field(70.0, gt=0)
    """Between the end caps or the trapping rings. A cube's is its side, unless given."""
    ring_length_mm: float | None = Field(None, gt=0)
    """Of an open cylinder's trapping rings; by default the radius. Grounded tube lies beyond."""
    trap_voltage_v: float = Field(1.0, ge=-1e6, le=1e6)
    """On the end caps or trapping rings, with the ions' sign."""
    detect: tuple[Electrode, ...] = Field((), max_length=360)
    excite: tuple[Electrode, ...] = Field((), max_length=360)
    blades: tuple[Blade, ...] = Field((), max_length=8)
    imbalance: float = Field(0.0, gt=-1, lt=1)
    """The fraction by which detection electrodes of negative weight fall short."""
    electric_center_mm: tuple[float, float] = (0.0, 0.0)
    """Where a stray uniform field puts the centre of a round well, as x and y."""
    capacitance_pf: float = Field(50.0, gt=0)
    """Of a channel's electrodes, wiring and preamplifier input together."""
    inner_radius_mm: float = Field(5.0, gt=0)
    """Of an Orbitrap's central electrode, at the middle."""
    characteristic_radius_mm: float = Field(15.0, gt=0)
    """An Orbitrap's Rm, at which the radial force would vanish."""
    central_voltage_v: float = Field(3500.0, gt=0, le=1e6)
    """The size of the attracting voltage on an Orbitrap's central electrode."""
    solver: Literal["auto", "numerical"] = "auto"
    """auto uses a series where there is one."""
    mesh_fineness: float = Field(1.0, ge=0.3, le=2)
    """Scales the numerical solver's panels in each direction."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in_by_shape(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        shape, radius_mm = values.get("shape", "ideal"), values.get("radius_mm", 28.0)
        if shape == "ideal" and "detect" not in values:
            return {**_IDEAL_WIRING, **values}
        if shape == "cube" and isinstance(radius_mm, int | float):
            return {"length_mm": 2 * radius_mm, **values}
        return {"radius_mm": 10.0, **values} if shape == "orbitrap" else values

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in sorted(self.model_fields_set):
            if not self._has_key(key):
                hint = " Give the cell a shape." if self.shape == "ideal" else ""
                raise ValueError(f"a cell of shape {self.shape!r} has no {key}.{hint}")
        if self.shape == "orbitrap":
            self._check_orbitrap()
        else:
            self._check_icr()
        return self

    @model_serializer(mode="wrap")
    def _leave_out_other_shapes(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in serialize(self).items() if self._has_key(key)}

    @property
    def detectors(self) -> tuple[Electrode, ...]:
        return (*self.detect, *(blade.footprint(self.radius_mm) for blade in self.blades))

    @property
    def channel_count(self) -> int:
        return max((electrode.channel for electrode in self.detectors), default=1)

    @property
    def clear_radius_mm(self) -> float:
        """Of the widest circle that fits around the axis at the middle of an ICR cell."""
        return min([self.radius_mm, *(blade.edge_radius_mm for blade in self.blades)])

    def _has_key(self, key: str) -> bool:
        return self.shape in _SHAPES_WITH_KEY.get(key, {self.shape})

    def _check_orbitrap(self) -> None:
        if not 0.1 * self.radius_mm <= self.inner_radius_mm <= 0.9 * self.radius_mm:
            raise ValueError("inner_radius_mm must be from 0.1 to 0.9 times radius_mm.")
        if not self.radius_mm < self.characteristic_radius_mm <= 10 * self.radius_mm:
            raise ValueError("characteristic_radius_mm must be above radius_mm, and at most 10 times as large.")

    def _check_icr(self) -> None:
        longest = 4 if self.shape == "hyperbolic" else 100
        for key, length_mm in (("length_mm", self.length_mm), ("ring_length_mm", self.ring_length_mm)):
            if length_mm and not 0.1 <= length_mm / self.radius_mm <= longest:
                raise ValueError(f"{key} must be from 0.1 to {longest} times radius_mm.")
        if not any(electrode.channel == 1 and electrode.weight for electrode in self.detectors):
            raise ValueError("no electrode feeds channel 1. List one under detect, with a weight other than 0.")
        groups = {"detect": self.detect, "blades": self.detectors[len(self.detect) :], "excite": self.excite}
        named = {f"{group}[{number}]": each for group, items in groups.items() for number, each in enumerate(items, 1)}
        require_apart(named)
        for name, electrode in named.items():
            if self.shape == "ideal" and (electrode.offset_v or electrode.length_mm):
                raise ValueError(f"{name} has an offset or a length, but the cell is ideal. Give it a real shape.")
            if self.shape != "hyperbolic" and (electrode.length_mm or 0) > self.length_mm:
                raise ValueError(f"{name} is longer than the cell, so it overlaps the trapping electrodes.")
        if self.shape == "ideal" and self.solver == "numerical":
            raise ValueError("an ideal cell has no geometry to solve. Give it a real shape.")
        self._check_blades()

    def _check_blades(self) -> None:
        tips = {}
        for number, blade in enumerate(self.blades, 1):
            half_mm, curvature_mm = self.length_mm / 2, blade.curvature_mm or 1e12
            rise_mm = half_mm**2 / (curvature_mm + max(curvature_mm**2 - half_mm**2, 0) ** 0.5)
            root_mm = max(self.radius_mm**2 - (blade.thickness_mm / 2) ** 2, 0) ** 0.5
            if curvature_mm < half_mm or blade.edge_radius_mm + rise_mm > 0.99 * root_mm:
                raise ValueError(f"the edge of blades[{number}] meets the wall. Straighten it, or move it inward.")
            tips[f"blades[{number}]"] = blade.footprint(blade.edge_radius_mm)
        require_apart(tips)
