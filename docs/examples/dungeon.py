"""A dungeon on a hypercube of rooms, and the classical agent that plays it."""

from typing import NamedTuple

import numpy as np

ENEMIES, TREASURE, SHOP, BOSS = range(4)


class View(NamedTuple):
    """All that the agent knows. Direction d leads to the room whose number differs in bit d."""

    neighbours: tuple[int, ...]
    health: int
    attack: int
    found_treasure: bool
    seen_shop: bool


def win_percent(health, attack):
    return 5 * (1 + health) * attack


def value(room, view):
    """What a room is worth to the agent."""
    health, attack = view.health, view.attack
    gain = win_percent(health - 1, min(attack + 1, 4)) - win_percent(health, attack)
    if room == SHOP:
        return -1 if health == 1 else 8 if gain > 0 else 6 if gain == 0 else 0
    if room == BOSS and view.found_treasure:
        return 7 if view.seen_shop else 1 if health > 1 and gain > 0 else 3
    return {TREASURE: 10, ENEMIES: 2, BOSS: 0}[room]


def best_directions(view):
    values = [value(room, view) for room in view.neighbours]
    return [direction for direction, worth in enumerate(values) if worth == max(values)]


def classical_agent(rng):
    return lambda view: rng.choice(best_directions(view))


def play(num_rooms, agent, rng):
    """Whether the agent, a function from a view to a direction, wins a random dungeon."""
    if num_rooms < 4 or num_rooms & (num_rooms - 1):
        raise ValueError(f"num_rooms must be a power of two, 4 or more, but is {num_rooms}.")
    special = [TREASURE, BOSS] if num_rooms == 4 else [TREASURE, BOSS, SHOP]
    rooms = [ENEMIES, *rng.permutation(special + [ENEMIES] * (num_rooms - 1 - len(special)))]
    here, health, attack, found, seen = 0, 4, 1, False, False
    while health > 0:
        neighbours = tuple(int(rooms[here ^ 1 << d]) for d in range(num_rooms.bit_length() - 1))
        seen = seen or SHOP in neighbours
        here ^= 1 << agent(View(neighbours, health, attack, found, seen))
        room, rooms[here] = rooms[here], ENEMIES
        if room == BOSS:
            return bool(rng.random() < win_percent(health, attack) / 100)
        if room == TREASURE:
            more_health, more_attack = [(1, 0), (2, 0), (0, 1), (0, 2)][rng.integers(4)]
            health, attack, found = min(health + more_health, 4), min(attack + more_attack, 4), True
        elif room == SHOP:
            health, attack = health - 1, min(attack + 1, 4)
        elif rng.random() < (4 - attack) / 4:
            health -= 1
    return False


def win_rate(num_rooms, agent, games):
    """Over the dungeons of the seeds 0 to ``games`` − 1."""
    return np.mean([play(num_rooms, agent, np.random.default_rng(seed)) for seed in range(games)])
