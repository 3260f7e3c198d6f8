"""`coordinated_average` as a CP-SAT model, to compare the optimiser with a general solver.

Every nonlinear term is worked out beforehand and given as a table, and that time is not charged to the solver.
Headways and slacks that cannot pay for themselves are ruled out first, by bounds like the optimiser's own.
"""

from __future__ import annotations

import math
import os
import time
from collections import defaultdict
from functools import cache
from statistics import mean
from typing import Any, NamedTuple

import numpy as np
from ortools.sat.python import cp_model

SCALE = 100_000
TICK_MINUTES = 0.5
WAIT_VALUE = 1.5


class Result(NamedTuple):
    # Each improving solution: the seconds into the solve, and its cost.
    progress: list[tuple[float, float]]
    is_proved: bool
    secs: float


def average(series: Any) -> float:
    return float(mean(series) if isinstance(series, list) else series)


@cache
def miss(margin: float, slack: float, feeder_sd: float, receiver_sd: float) -> tuple[float, float, float]:
    """P(miss), E[L; miss] and E[L], by the midpoint rule."""
    z = (np.arange(400) + 0.5) * 0.015 + slack / receiver_sd
    mass, late = np.exp(-z * z / 2) / math.sqrt(2 * math.pi) * 0.015, z * receiver_sd - slack
    tail = np.array([math.erfc((margin + each) / feeder_sd / math.sqrt(2)) / 2 for each in late])
    on_time = (1 - mass.sum()) * math.erfc(margin / feeder_sd / math.sqrt(2)) / 2
    return float(on_time + mass @ tail), float(mass @ (tail * late)), float(mass @ late)


def wait_parts(gap: float, cycle: float, slack: float, sds: tuple[float, float]) -> tuple[float, float]:
    """U and V, where the timed wait is (h - g)/2 + U + V/h."""
    reach = math.ceil(6 * math.hypot(*sds) / cycle) + 1
    terms = {
        i: miss(round(gap + i * cycle, 6), slack, *sds)
        for i in range(-reach, reach + 1)
        if abs(gap + i * cycle) < 6 * math.hypot(*sds)
    }
    delay = miss(0.0, slack, *sds)[2]
    u = gap + delay + cycle * sum(chance - (i < 0) for i, (chance, _, _) in terms.items())
    return u, cycle * sum(delay * chance - late for chance, late, _ in terms.values())


class Route:
    def __init__(self, model: cp_model.CpModel, spec: Any, transfers: list[Any]) -> None:
        self.spec, calls = spec, spec["calls"]
        load, through, peak = 0.0, [], 0.0
        for call in calls:
            through.append(max(0.0, load - average(call.get("alightings", 0))))
            load = through[-1] + average(call.get("boardings", 0))
            peak = max(peak, load)
        steps = [average(call.get("run", 0)) + call.get("dwell", 0.5) for call in calls]
        self.departures = [sum(steps[1 : index + 1]) for index in range(len(calls))]
        timed = [each for each in transfers if "from" in each]
        untimed = sum(average(call.get("boardings", 0)) for call in calls) - sum(
            average(each["flow"]) for each in timed if each["to"]["route"] == spec["id"]
        )
        touching = sum(
            average(each["flow"]) for each in timed if spec["id"] in (each["to"]["route"], each["from"]["route"])
        )

        allowed = [
            h
            for h in range(spec.get("min_headway", 2), spec.get("max_headway", 30) + 1)
            if h * peak <= spec.get("capacity", 80)
        ]
        # A headway whose own cost is above another's with every transfer at its worst cannot be chosen.
        own = {
            h: spec.get("vehicle_cost", 4) * sum(steps) / h
            + WAIT_VALUE * untimed * (h + average(spec.get("headway_sd", 0)) ** 2 / h) / 2
            for h in allowed
        }
        allowed = [
            h for h in allowed if own[h] <= min(own[other] + WAIT_VALUE * touching * (other + 2) for other in allowed)
        ]
        self.chosen = {h: model.new_bool_var("") for h in allowed}
        model.add_exactly_one(self.chosen.values())
        self.headway = model.new_int_var_from_domain(cp_model.Domain.from_values(allowed), "")
        model.add(self.headway == sum(h * chosen for h, chosen in self.chosen.items()))
        self.offset = model.new_int_var(0, 2 * max(allowed) - 1, "")
        model.add(self.offset < 2 * self.headway)
        model.add_hint(self.headway, min(allowed, key=own.__getitem__))

        bus_cost = {
            h: spec.get("vehicle_cost", 4) + spec.get("seat_cost", 0) * spec.get("size_factor", 1) * peak * h
            for h in allowed
        }
        sd = average(spec.get("headway_sd", 0))
        self.cost: Any = sum(
            round(SCALE * (bus_cost[h] * sum(steps) / h + WAIT_VALUE * untimed * (h + sd * sd / h) / 2))
            * self.chosen[h]
            for h in allowed
        )
        self.slacks: dict[int, Any] = {}
        self.most_slack: dict[int, int] = defaultdict(int)
        for index, call in enumerate(calls):
            repaid = WAIT_VALUE * touching * (max(allowed) + 2) / max(through[index] * TICK_MINUTES, 1e-9)
            if most := int(min(call.get("max_slack", 0) / TICK_MINUTES, repaid)):
                self.slacks[index], self.most_slack[index] = model.new_int_var(0, most, ""), most
                table = [
                    (h, ticks, round(SCALE * (through[index] + bus_cost[h] / h) * ticks * TICK_MINUTES))
                    for h in allowed
                    for ticks in range(most + 1)
                ]
                self.cost += tabulated(model, [self.headway, self.slacks[index]], table)

    def shift(self, call: int) -> Any:
        return self.offset + sum(slack for index, slack in self.slacks.items() if 1 <= index <= call)


def tabulated(model: cp_model.CpModel, keys: list[Any], table: list[Any]) -> Any:
    value = model.new_int_var(min(row[-1] for row in table), max(row[-1] for row in table), "")
    model.add_allowed_assignments([*keys, value], table)
    return value


def transfer_cost(
    model: cp_model.CpModel, transfer: Any, feeder: Route, receiver: Route, cycle: Any, cycles: set[int]
) -> Any:
    source, target = transfer["from"]["call"], transfer["to"]["call"]
    arrival = feeder.departures[source] - feeder.spec["calls"][source].get("dwell", 0.5)
    whole, leftover = divmod(receiver.departures[target] - arrival - transfer.get("walk", 0), TICK_MINUTES)
    margin, gap, ticks = (
        model.new_int_var(0, 20_000, ""),
        model.new_int_var(0, 2 * max(cycles) - 1, ""),
        model.new_int_var(2, 2 * max(cycles), ""),
    )
    # A multiple of the cycle keeps the dividend positive.
    model.add(
        margin
        == int(whole) + receiver.shift(target) - feeder.shift(source) + feeder.slacks.get(source, 0) + 300 * ticks
    )
    model.add(ticks == 2 * cycle)
    model.add_modulo_equality(gap, margin, ticks)

    sds = (
        max(0.1, feeder.spec["calls"][source].get("arrival_sd", 0)),
        max(0.1, receiver.spec["calls"][target].get("arrival_sd", 0)),
    )
    weight, table = SCALE * WAIT_VALUE * average(transfer["flow"]), []
    for g in cycles:
        for slack in range(receiver.most_slack[target] + 1):
            for tick in range(2 * g):
                u, v = wait_parts(leftover + tick * TICK_MINUTES, g, slack * TICK_MINUTES, sds)
                table += [
                    (h, g, slack, tick, round(weight * ((h - g) / 2 + u + v / h)))
                    for h in receiver.chosen
                    if h % g == 0
                ]
    return tabulated(model, [receiver.headway, cycle, receiver.slacks.get(target, model.new_constant(0)), gap], table)


def solve(scenario: Any, limit_secs: float) -> Result:
    """For scenarios with default parameters and no fleet limit."""
    model = cp_model.CpModel()
    routes = {spec["id"]: Route(model, spec, scenario["transfers"]) for spec in scenario["routes"]}
    model.add(next(iter(routes.values())).offset == 0)
    cost = sum(route.cost for route in routes.values())
    shared: dict[frozenset[str], tuple[Any, set[int]]] = {}
    for transfer in (each for each in scenario["transfers"] if "from" in each):
        feeder, receiver = routes[transfer["from"]["route"]], routes[transfer["to"]["route"]]
        if (pair := frozenset((feeder.spec["id"], receiver.spec["id"]))) not in shared:
            table = [(a, b, math.gcd(a, b)) for a in feeder.chosen for b in receiver.chosen]
            shared[pair] = tabulated(model, [feeder.headway, receiver.headway], table), {row[2] for row in table}
        cost += transfer_cost(model, transfer, feeder, receiver, *shared[pair])
    model.minimize(cost)

    progress: list[tuple[float, float]] = []

    class Recorder(cp_model.CpSolverSolutionCallback):  # type: ignore[misc, unused-ignore]
        def on_solution_callback(self) -> None:
            progress.append((time.perf_counter() - started, self.objective_value / SCALE))

    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_time_in_seconds = os.cpu_count() or 1, limit_secs
    solver.parameters.cp_model_probing_level = 0
    if len(routes) > 3:
        # With its defaults, CP-SAT spends the whole limit on these tables before it has any plan.
        solver.parameters.cp_model_presolve = False
        solver.parameters.symmetry_level = solver.parameters.linearization_level = 0
        solver.parameters.table_compression_level = 0
    started = time.perf_counter()
    status = solver.solve(model, Recorder())
    return Result(progress, status == cp_model.OPTIMAL, time.perf_counter() - started)
