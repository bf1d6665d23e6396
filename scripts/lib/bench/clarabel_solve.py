"""usage: clarabel_solve.py REPEATS SCENARIO...

Prints a line of JSON for each scenario: Clarabel's answer and its own median time, without CVXPY's, or null.
"""

import ast
import json
import operator
import re
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import cvxpy

OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: lambda top, bottom: top / bottom if isinstance(bottom, float) else top * cvxpy.inv_pos(bottom),
    ast.Pow: operator.pow,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "log": cvxpy.log,
    "exp": cvxpy.exp,
    "sqrt": cvxpy.sqrt,
    "abs": cvxpy.abs,
    "min": cvxpy.minimum,
    "max": cvxpy.maximum,
    "norm": lambda *parts: cvxpy.norm(cvxpy.hstack(parts)),
}
RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}


class Model:
    def __init__(self, scenario: Path) -> None:
        self.variables: dict[str, Any] = {}
        self.named: set[str] = set()
        utilities, rows, non_negative = [], [], set()
        pools: dict[str, list[Any]] = {}
        for node in tomllib.loads(scenario.read_text())["node"]:
            self.named = set()
            utilities.append(self.read(node.get("maximize", 0)))
            for constraint in node.get("subject_to", []):
                parts = re.split("(<=|>=|==)", constraint)
                sides = [self.read(side) for side in parts[::2]]
                rows += [RELATIONS[sign](a, b) for a, sign, b in zip(sides, parts[1::2], sides[1:], strict=False)]
            for pool in node.get("pools", []):
                excess = self.read(pool.get("uses", 0)) - self.read(pool.get("provides", 0))
                pools.setdefault(pool["name"], []).append(excess)
            non_negative |= self.named - set(node.get("free", []))
        rows += [sum(terms) <= 0 for terms in pools.values()]
        rows += [self.variables[name] >= 0 for name in sorted(non_negative)]
        self.problem = cvxpy.Problem(cvxpy.Maximize(sum(utilities)), [row for row in rows if row is not True])

    def read(self, text: object) -> Any:
        return self.build(ast.parse(str(text).strip().replace("^", "**"), mode="eval").body)

    def build(self, tree: ast.expr) -> Any:
        match tree:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Name(name):
                self.named.add(name)
                return self.variables.setdefault(name, cvxpy.Variable())
            case ast.UnaryOp(sign, operand):
                return -self.build(operand) if isinstance(sign, ast.USub) else self.build(operand)
            case ast.BinOp(left, sign, right):
                return OPERATORS[type(sign)](self.build(left), self.build(right))
            case ast.Call(ast.Name(name), arguments):
                return FUNCTIONS[name](*map(self.build, arguments))
        raise ValueError(f"cannot translate {ast.dump(tree)}")


def answer(scenario: Path, repeats: int) -> dict[str, Any] | None:
    model, seconds = Model(scenario), []
    try:
        for _ in range(repeats):
            model.problem.solve(solver=cvxpy.CLARABEL, warm_start=False)
            seconds.append(model.problem.solver_stats.solve_time)
    except (cvxpy.SolverError, cvxpy.DCPError):
        return None
    if model.problem.status != cvxpy.OPTIMAL:
        return None
    allocation = {name: float(variable.value) for name, variable in model.variables.items()}
    return {"seconds": median(seconds), "objective": float(model.problem.value), "allocation": allocation}


if __name__ == "__main__":
    # Python reads a long sum recursively.
    sys.setrecursionlimit(100_000)
    for path in sys.argv[2:]:
        print(json.dumps(answer(Path(path), int(sys.argv[1]))), flush=True)
