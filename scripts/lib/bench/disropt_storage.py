"""One MPI rank of the storage problem under DISROPT's ADMM. Rank 0 prints the rounds and seconds to reach 1e-6.

usage: mpirun -n 7 python disropt_storage.py SCENARIO OPTIMUM_JSON PENALTY
"""

import json
import re
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import ADMM
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI

MAX_ROUNDS = 1000


def main(scenario_path: str, optimum_json: str, penalty: str) -> None:
    scenario, best = tomllib.loads(Path(scenario_path).read_text()), json.loads(optimum_json)
    rank, names = MPI.COMM_WORLD.Get_rank(), [node["name"] for node in scenario["node"]]
    count = len(names)
    neighbors = [names.index(b) for edge in scenario["edges"] for a, b in (edge, edge[::-1]) if a == names[rank]]
    # The utility is x - x^2 / (2 * a) - y^2 / (2 * b) - cost * y.
    a, b, cost = map(float, re.findall(r"\d+\.\d+", scenario["node"][rank]["maximize"]))
    square, linear = np.zeros((2 * count, 2 * count)), np.zeros((2 * count, 1))
    square[rank, rank], square[count + rank, count + rank] = 1 / (2 * a), 1 / (2 * b)
    linear[rank], linear[count + rank] = -1, cost
    point, balance = Variable(2 * count), np.repeat([[1.0], [-1.0]], count, axis=0)
    agent = Agent(in_neighbors=neighbors, out_neighbors=neighbors)
    agent.set_problem(Problem(QuadraticForm(point, square, linear), [balance @ point <= 0, point >= 0]))
    admm = ADMM(agent, {other: np.zeros_like(linear) for other in [rank, *neighbors]}, np.ones_like(linear))
    target = np.array([[best[f"{letter}{node + 1}"]] for letter in "xy" for node in range(count)])

    admm.initialize_algorithm()
    began = time.monotonic()
    for rounds in range(1, MAX_ROUNDS + 1):
        admm.iterate_run(rho=float(penalty))
        if MPI.COMM_WORLD.allreduce(float(np.abs(admm.x - target).max()), op=MPI.MAX) <= 1e-6:
            if rank == 0:
                print(json.dumps({"rounds": rounds, "seconds": time.monotonic() - began}))
            return


if __name__ == "__main__":
    main(*sys.argv[1:])
