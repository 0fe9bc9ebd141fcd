"""Writing a model's stochastic Heun step into the population kernel."""

from types import ModuleType
from typing import Any

import casadi

from phaseless.neurons import codegen, fastmath, population_kernel
from phaseless.neurons import noise as noise_module
from phaseless.neurons.model import Model, per_model, traced
from phaseless.neurons.population_kernel import (
    BIAS,
    COUPLING,
    GUESS,
    NORMAL,
    ROW,
    SHARE,
    VOLTAGE,
)


@per_model
def kernel_for(kind: type[Model]) -> ModuleType:
    """The population kernel with this model's predictor and corrector written into it."""
    slope, size = traced(kind), len(kind.variables)
    stored, drive, p = slope.sx_in()
    guess, given = casadi.SX.sym("guess", size), casadi.SX.sym("given", 5)
    coupling, mean, carry, dt, kick = casadi.vertsplit(given)
    on_voltage = casadi.DM.eye(size)[:, 0]

    def change(x: Any) -> Any:
        return dt * (slope(x, drive, p) + on_voltage * coupling * (mean - x[0]))

    state = stored + on_voltage * coupling * carry
    kicked, first = state + on_voltage * kick, change(state)
    stages = {
        "predict": casadi.vertcat(kicked + 0.5 * first, kicked + first),
        "correct": stored + 0.5 * change(guess),
    }

    def cell(array: str, row: int) -> str:
        return f"{array}[{row * ROW} + i]"

    states = [cell("block", VOLTAGE + k) for k in range(size)]
    guesses = [cell("scratch", GUESS + k) for k in range(size)]
    normal = cell("scratch", NORMAL)
    inputs = [
        states,
        guesses,
        [f"{cell('traits', BIAS)} + {cell('traits', SHARE)} * now[0]"],
        codegen.elements("p", len(kind.defaults)),
        [cell("traits", COUPLING), "now[1]", "now[2]", "fixed[0]", f"fixed[1] * {normal}"],
    ]
    source, rows = "", GUESS + size
    for name, result in stages.items():
        stage = casadi.Function(name, [stored, guess, drive, p, given], [result], {"cse": True})
        lines, outputs = codegen.statements(stage, inputs)
        lines += map("{} = {}".format, states + guesses, outputs)
        *halves, count = codegen.exponentials_first(
            lines, lambda k: cell("scratch", GUESS + size + k)
        )
        rows = max(rows, GUESS + size + count)
        for title, half in zip((f"before_{name}", name), halves, strict=True):
            source += "@compiled(fastmath=FAST_MATH, forceinline=True)\n"
            source += codegen.definition(f"{title}(block, traits, scratch, i, now, fixed, p)", half)
    source += f"SCRATCH_ROWS = {rows}\n"
    return codegen.specialise(population_kernel, source, fastmath, noise_module)
