"""What a node-step or path-step costs, and how that grows: `python -m benchmarks.costs [PART ...]`."""

import json
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any

import pricebench as pb
from benchmarks.problems import BLACK_SCHOLES, HESTON, HESTON_HULL_WHITE, Terms, american_book, heston_book
from benchmarks.timing import in_turns

_GRID, _PATHS = {"nodes": [200, 100], "steps": 100}, {"paths": 2**16, "steps": 32}
_SPLIT = ["adi-douglas", "adi-craig-sneyd", "adi-mcs", "adi-hv", "lod"]
SOLVES: dict[str, tuple[Terms, dict[str, Any]]] = {
    **dict.fromkeys([*_SPLIT], (HESTON, _GRID)),
    **dict.fromkeys(["explicit", "hopscotch-odd-even", "hopscotch-line", "rkc"], (HESTON, {"nodes": [100, 50]})),
    "crank-nicolson": (BLACK_SCHOLES, {"nodes": [1600], "steps": 400}),
    **dict.fromkeys(["binomial", "trinomial"], (BLACK_SCHOLES, {"steps": 2000})),
    **dict.fromkeys(["mc", "qmc-sobol", "qmc-halton", "qmc-hammersley", "qmc-faure"], (HESTON, _PATHS)),
}


def solve(terms: Terms, method: str, **settings: Any) -> pb.Result:
    result = pb.price(terms, method, **settings)
    if result.status != "ok":
        sys.exit(f"{method}: {result.message}")
    return result


def _nanoseconds(terms: Terms, method: str, **settings: Any) -> float:
    call = partial(solve, terms, method, **settings)
    return 1e9 * in_turns(call, rounds=5, clock=process_time)[0] / call().work


def methods() -> None:
    for method, (terms, settings) in SOLVES.items():
        kinds = [terms] if "paths" in settings else [terms, terms | {"option_type": "put", "exercise": "american"}]
        costs = ", and if American ".join(f"{_nanoseconds(each, method, **settings):.1f}" for each in kinds)
        print(f"{method}: ns for each unit of work: {costs}", flush=True)


def growth() -> None:
    for terms, method, key, usual, larger, steps in [
        (HESTON, "adi-mcs", "nodes", [200, 100], [632, 316], 100),
        (HESTON_HULL_WHITE, "adi-hv", "nodes", [80, 40, 20], [172, 86, 43], 40),
        (HESTON, "mc", "paths", 2**16, 10 * 2**16, 32),
    ]:
        costs = [_nanoseconds(terms, method, **{key: size, "steps": steps}) for size in (usual, larger)]
        print(f"{method}: {costs[0]:.1f} ns, and {costs[1]:.1f} at ten times the {key}", flush=True)


def memory() -> None:
    def peak(terms: Terms, method: str, **settings: Any) -> int:
        solve(terms, method, **settings)
        tracemalloc.start()
        solve(terms, method, **settings)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    print(f"adi-hv: {peak(HESTON_HULL_WHITE, 'adi-hv', nodes=[100, 50, 40], steps=4) / 200_000:.0f} bytes a node")
    print("mc:", *(f"{peak(HESTON, 'mc', paths=2**n, steps=32) >> 10} KiB at 2^{n} paths;" for n in (16, 19)))


def threads() -> None:
    calls: dict[str, Callable[..., object]] = {
        "three factors": partial(solve, HESTON_HULL_WHITE, "adi-hv", nodes=[160, 80, 40], steps=80),
        "paths": partial(solve, HESTON, "mc", paths=2**19, steps=32),
        "American book": partial(pb.price_book, american_book(10_000), tol=1e-5),
        "Heston book": partial(pb.price_book, heston_book(10_000), tol=1e-7),
    }
    for name, call in calls.items():
        one, two = in_turns(partial(call, threads=1), partial(call, threads=2), rounds=7)
        print(f"{name}: {one / two:.2f} times as fast on two threads", flush=True)


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "heston.json")).write_text(json.dumps(HESTON))
        command = [sys.executable, "-m", "pricebench", "price", str(file)]
        seconds = in_turns(partial(subprocess.run, command, check=True, capture_output=True), rounds=3)[0]
    print(f"pricebench price: {seconds:.2f} s for one Heston problem")


PARTS = {part.__name__: part for part in (methods, growth, memory, threads, startup)}

if __name__ == "__main__":
    if not {*sys.argv[1:]} <= {*PARTS}:
        sys.exit(f"choose from {', '.join(PARTS)}")
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
