"""An agent that picks each move of the dungeon game by Grover search."""

from collections import defaultdict
from functools import cache

import numpy as np
from dungeon import classical_agent, win_rate
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit.library import BitFlipOracleGate, grover_operator
from qiskit.circuit.library.data_preparation import UniformSuperpositionGate
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

# The rules of dungeon.value, on bits. A room has two: 00 enemies, 01 treasure, 10 shop, 11 boss.
# r1 r0 is the room being judged. Of the other neighbours, p1 p0 is the parity, and b says whether
# one is the boss. h1 h0 and a1 a0 are health and attack, less 1.
VARIABLES = ["r0", "r1", "p0", "p1", "b", "h0", "h1", "a0", "a1", "found", "seen"]
TRADE_HELPS = "((h1 & ~a1) | (~(h1 ^ a1) & h0 & ~a0))"
TRADE_IS_EVEN = "(~(h1 ^ a1) & ~(h0 ^ a0) & (h1 ^ h0))"
GOOD_SHOP = f"({TRADE_HELPS} | {TRADE_IS_EVEN})"
GOOD_BOSS = f"(found & (seen | ~{TRADE_HELPS}))"
SHOP_FIRST = f"({TRADE_HELPS} | ~seen)"
SHOP_TEMPTS, BOSS_TEMPTS = f"((p1 ^ b) & {GOOD_SHOP})", f"(b & {GOOD_BOSS})"
IS_BEST = f"""(~r1 & r0) | (~(p0 ^ b) & (
    (r1 & ~r0 & {GOOD_SHOP} & (~{BOSS_TEMPTS} | {SHOP_FIRST}))
    | (r1 & r0 & {GOOD_BOSS} & (~{SHOP_TEMPTS} | ~{SHOP_FIRST}))
    | (~r1 & ~r0 & ~{SHOP_TEMPTS} & ~{BOSS_TEMPTS})))"""


@cache
def judge(num_directions):
    """Flip the last qubit if the direction is a best one. It is the same circuit for every view."""
    direction = QuantumRegister((num_directions - 1).bit_length(), "direction")
    rooms = [QuantumRegister(2, f"room{d}") for d in range(num_directions)]
    agent, boss, best = (QuantumRegister(*r) for r in [(6, "agent"), (1, "boss"), (1, "best")])
    gather = QuantumCircuit(direction, *rooms, agent, boss, best)
    # Bring the room in the chosen direction to the front.
    for d in range(1, num_directions):
        for front, chosen in zip(rooms[0], rooms[d], strict=True):
            gather.cx(chosen, front)
            gather.mcx([*direction, front], chosen, ctrl_state=d + 2**direction.size)
            gather.cx(chosen, front)
    # No special room occurs twice, so parities tell which are among the others.
    for room in rooms[1:]:
        gather.ccx(*room, boss)
    for room in rooms[2:]:
        gather.cx(room, rooms[1])
    rules = BitFlipOracleGate(IS_BEST, var_order=VARIABLES, label="is best")
    return gather.compose(rules, [*rooms[0], *rooms[1], *boss, *agent, *best]).compose(
        gather.inverse()
    )


@cache
def search(num_directions, iterations):
    """Amplify the best directions, then measure one and the oracle's verdict on it."""
    verdict = judge(num_directions)
    direction, best = verdict.qregs[0], verdict.qregs[-1]
    spread = verdict.copy_empty_like()
    spread.append(UniformSuperpositionGate(num_directions, direction.size), direction)
    minus = verdict.copy_empty_like()
    minus.x(best)
    minus.h(best)
    oracle = minus.compose(verdict).compose(minus.inverse())
    step = grover_operator(oracle, spread, reflection_qubits=list(range(direction.size)))
    circuit = spread.copy()
    for _ in range(iterations):
        circuit.compose(step, inplace=True)
    circuit.compose(verdict, inplace=True)
    circuit.add_register(ClassicalRegister(direction.size + 1, "move"))
    circuit.measure([*best, *direction], circuit.clbits)
    return transpile(circuit, AerSimulator(), optimization_level=1, qubits_initially_zero=False)


def encode(view):
    """The bits of the room and agent registers."""
    pairs = [*view.neighbours, view.health - 1, view.attack - 1]
    return [pair >> bit & 1 for pair in pairs for bit in (0, 1)] + list(view[3:])


def quantum_agent(rng):
    """A function from a view to a direction, as ``dungeon.play`` takes."""
    options = {"backend_options": {"fusion_enable": False}}
    unused = defaultdict(list)

    def shot(view, iterations):
        # A run costs about as much for 64 shots as for one, so the rest are kept for later.
        if not unused[view, iterations]:
            template = search(len(view.neighbours), iterations)
            circuit = template.copy_empty_like()
            for qubit, bit in enumerate(encode(view), start=template.qregs[0].size):
                if bit:
                    circuit.x(qubit)
            sampler = SamplerV2(seed=int(rng.integers(2**31)), options=options)
            result = sampler.run([circuit.compose(template)], shots=64).result()
            unused[view, iterations] = rng.permutation(result[0].data.move.array.ravel()).tolist()
        return divmod(unused[view, iterations].pop(), 2)

    def choose(view):
        count = len(view.neighbours)
        while True:
            # How many directions tie is unknown, so the number of iterations is random.
            direction, is_best = shot(view, int(rng.integers(np.ceil(np.sqrt(count)))))
            if is_best and direction < count:
                return direction

    return choose


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for num_rooms in (4, 8):
        qubits = judge(num_rooms.bit_length() - 1).num_qubits
        quantum = win_rate(num_rooms, quantum_agent(rng), games=20)
        classical = win_rate(num_rooms, classical_agent(rng), games=20)
        print(f"{num_rooms} rooms, {qubits} qubits: wins {quantum:.0%}, classical {classical:.0%}")
