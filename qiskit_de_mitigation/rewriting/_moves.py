"""Standard gates as rz, sx and cx, the three moves through which Paulis are followed.

Each gate is Clifford whenever its angles are whole numbers of notches. A notch is π/2, and π for a
controlled rotation.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

RZ, SX, CX = range(3)
FIXED = -1
CONTROLLED_ROTATIONS = frozenset({"cp", "cu1", "crx", "cry", "crz"})


class Move(NamedTuple):
    """``RZ`` turns by ``turns`` + ``sign`` × (the notches of ``angle``) quarter turns."""

    kind: int
    wire: int
    target: int = 0
    turns: int = 0
    angle: int = FIXED
    sign: int = 1


def notch(name: str) -> float:
    """The distance between a rotation's Clifford angles."""
    return np.pi if name in CONTROLLED_ROTATIONS else np.pi / 2


def moves_of(name: str) -> Sequence[Move] | None:
    """A gate's moves in time order, on its own qubits and angles, or ``None`` if it has none."""
    return _table().get(name)


def placed(name: str, wires: tuple[int, ...], angles: Sequence[int]) -> Sequence[Move]:
    """A gate's moves on a circuit's wires and angles."""
    if name == "rz":
        # Most gates are this.
        return (Move(RZ, wires[0], 0, 0, angles[0]),)
    moves = _on_wires(name, wires)
    if not angles:
        return moves
    return [m if m.angle == FIXED else Move(*m[:4], angles[m.angle], m.sign) for m in moves]


# A large circuit has the same few gates on each wire, many times over.
@lru_cache(maxsize=4096)
def _on_wires(name: str, wires: tuple[int, ...]) -> tuple[Move, ...]:
    return tuple(m._replace(wire=wires[m.wire], target=wires[m.target]) for m in _table()[name])


@cache
def _table() -> dict[str, list[Move]]:
    def s(wire: int, turns: int = 1) -> list[Move]:
        return [Move(RZ, wire, turns=turns)]

    def rz(wire: int, angle: int = 0, sign: int = 1) -> list[Move]:
        return [Move(RZ, wire, angle=angle, sign=sign)]

    def sx(wire: int) -> list[Move]:
        return [Move(SX, wire)]

    def sxdg(wire: int) -> list[Move]:
        return s(wire, 2) + sx(wire) + s(wire, 2)

    def h(wire: int) -> list[Move]:
        return s(wire) + sx(wire) + s(wire)

    cx, xc = [Move(CX, 0, 1)], [Move(CX, 1, 0)]
    x, rx, ry = sx(0) * 2, h(0) + rz(0) + h(0), sx(0) + rz(0) + sxdg(0)
    rzz, crz = cx + rz(1) + cx, rz(1) + cx + rz(1, sign=-1) + cx
    return {
        "id": [],
        "x": x,
        "y": s(0, 2) + x,
        "z": s(0, 2),
        "h": h(0),
        "s": s(0),
        "sdg": s(0, 3),
        "sx": sx(0),
        "sxdg": sxdg(0),
        "rx": rx,
        "ry": ry,
        **{name: rz(0) for name in ("rz", "p", "u1")},
        "r": rz(0, 1, -1) + rx + rz(0, 1),
        "u2": rz(0, 1) + s(0, 2) + h(0) + rz(0),
        **{name: rz(0, 2) + ry + rz(0, 1) for name in ("u", "u3")},
        "cx": cx,
        "cy": s(1, 3) + cx + s(1),
        "cz": h(1) + cx + h(1),
        "ecr": s(0) + sx(1) + cx + x,
        "dcx": cx + xc,
        "swap": cx + xc + cx,
        "iswap": s(0) + s(1) + h(0) + cx + xc + h(1),
        "rzz": rzz,
        "rzx": h(1) + rzz + h(1),
        "rxx": h(0) + h(1) + rzz + h(0) + h(1),
        "ryy": sx(0) + sx(1) + rzz + sxdg(0) + sxdg(1),
        "crz": crz,
        "crx": h(1) + crz + h(1),
        "cry": sx(1) + crz + sxdg(1),
        **{name: rz(0) + crz for name in ("cp", "cu1")},
    }
