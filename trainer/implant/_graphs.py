"""An implant's detector as ONNX graphs, from the device's band powers on. They are built from the manifest."""

from dataclasses import dataclass, replace

import numpy as np

from edge.bundle import Bundle
from edge.manifest import FEATURES_GRAPH, STEP_GRAPH
from firmware_params.implants.manifest import Calibration, ImplantManifest
from firmware_params.implants.program import LEVELS, Detector, Program
from trainer.graphs._wire import DataType
from trainer.graphs.builder import Graph
from trainer.graphs.export import export_files


class _Words(Graph):
    """A graph in 64-bit integers, which hold every word of a device exactly. Flags are 0 or 1."""

    def __call__(self, kind: str, *inputs: str | int) -> str:
        return self.op(kind, *(x if isinstance(x, str) else self.ints(x) for x in inputs))

    def above(self, value: str | int, limit: str | int) -> str:
        return self.op("Cast", self("Greater", value, limit), to=DataType.INT64)

    def no(self, flag: str) -> str:
        return self("Sub", 1, flag)

    def choose(self, flag: str, then: str | int, otherwise: str) -> str:
        return self("Add", self("Mul", flag, then), self("Mul", self.no(flag), otherwise))

    def total(self, values: list[str]) -> str:
        return self.op("ReduceSum", self.op("Concat", *values, axis=0))

    def floor_divide(self, value: str, divisor: int) -> str:
        return self("Div", self("Sub", value, self("Mod", value, divisor)), divisor)


class _Memory:
    """Cells of the `memory` tensor, which all start at 0. `values` holds each one's latest tensor."""

    def __init__(self, graph: _Words) -> None:
        self._graph = graph
        self.values: dict[object, str] = {}

    def __getitem__(self, key: object) -> str:
        if key not in self.values:
            self.values[key] = self._graph("Gather", "memory", len(self.values))
        return self.values[key]

    def __setitem__(self, key: object, value: str) -> None:
        self[key]  # gives it its place
        self.values[key] = value


@dataclass(frozen=True)
class _Step:
    """One detector after one FFT. `due`: it closed an average. `changed`: its level moved."""

    output: str
    level: str
    due: str
    changed: str


def _step(g: _Words, memory: _Memory, at: int, detector: Detector) -> _Step:
    """`DetectorState.add` and `update`, with every branch as arithmetic on flags."""
    count = g("Add", memory[at, "count"], 1)
    due = g.above(count, detector.update_rate - 1)
    faults = g.total([memory[at, "faults"], *(g("Gather", "over_range", x.band) for x in detector.inputs)])
    terms = []
    for place, term in enumerate(detector.inputs):
        total = g("Add", memory[at, "sum", place], g("Gather", "power", term.band))
        memory[at, "sum", place] = g("Mul", total, g.no(due))
        mean = g("Sub", g("Div", total, detector.update_rate), term.subtract)
        terms.append(g.floor_divide(g("Mul", mean, term.weight * term.multiply), 1 << detector.fraction_bits))
    memory[at, "count"], memory[at, "faults"] = (g("Mul", value, g.no(due)) for value in (count, faults))

    output, limit = g.total(terms), 1 << (detector.output_bits - 1)
    in_range = g("Mul", g.above(output, -limit - 1), g.above(limit, output))
    good = g("Mul", g("Mul", due, in_range), g.above(1, g("Add", faults, memory[at, "blanked"])))
    memory[at, "output"] = output = g.choose(good, output, memory[at, "output"])
    holding_off = g.above(detector.holdoff, memory[at, "updates"])
    memory[at, "updates"] = g("Add", memory[at, "updates"], g("Mul", due, holding_off))
    counts = g("Mul", good, g.no(holding_off))

    before = g.total([memory[at, "confirmed", place] for place in range(len(detector.thresholds))])
    for place, threshold in enumerate(detector.thresholds):
        above, confirmed = g.above(output, threshold), memory[at, "confirmed", place]
        run = g("Mul", g("Add", memory[at, "run", place], 1), g("Abs", g("Sub", above, confirmed)))
        needed = g("Add", detector.termination, g("Mul", above, detector.onset - detector.termination))
        flips = g("Mul", counts, g.no(g.above(needed, run)))
        memory[at, "run", place] = g.choose(counts, g("Mul", run, g.no(flips)), memory[at, "run", place])
        memory[at, "confirmed", place] = g.choose(flips, above, confirmed)
    level = g.total([memory[at, "confirmed", place] for place in range(len(detector.thresholds))])
    return _Step(output, level, due, g.above(g("Abs", g("Sub", level, before)), 0))


def _score(graph: Graph, margin: str, calibration: Calibration) -> None:
    """From the output less its top threshold, in floats."""
    score = graph.op("Div", margin, [calibration.scale], out="score")
    graph.op("Sigmoid", graph.op("Add", score, [calibration.offset]), out="probability")


def step_graph(program: Program, calibration: Calibration) -> bytes:
    """One FFT of the twin. The caller feeds `next_memory` back as `memory`."""
    g = _Words("painedge_implant_step")
    memory = _Memory(g)
    steps = [_step(g, memory, at, detector) for at, detector in enumerate(program.detectors)]
    for at in range(len(steps)):
        remaining = g("Max", g("Sub", memory[at, "blanked"], 1), 0)
        for other, (step, detector) in enumerate(zip(steps, program.detectors, strict=True)):
            if other == at or detector.blank_both:
                remaining = g("Max", remaining, g("Mul", step.changed, detector.blanking - 1))
        memory[at, "blanked"] = remaining

    first, thresholds = steps[0], program.detectors[0].thresholds
    on = g("Max", g.above(first.level, len(thresholds) - 1), g("Mul", g.above(first.level, 0), memory["state"]))
    device_state = g.total([g("Mul", step.level, LEVELS**at) for at, step in enumerate(steps)])
    memory["state"] = g("Mul", on, g.above(LEVELS, device_state))
    words = {"state": memory["state"], "device_state": device_state, "output": first.output, "updated": first.due}
    for name, value in words.items():
        g.op("Identity", value, out=name)
    g.op("Concat", *memory.values.values(), axis=0, out="next_memory")
    _score(g, g.op("Cast", g("Sub", first.output, thresholds[-1]), to=DataType.FLOAT32), calibration)

    n_bands, n_cells = [len(program.sensing.bands)], [len(memory.values)]
    inputs = {"power": n_bands, "over_range": n_bands, "memory": n_cells}
    outputs = {name: [1] for name in ("score", "probability", *words)} | {"next_memory": n_cells}
    doc = "One FFT of an implant's detector. Start `memory` at zeros. `state` is 1 while it would stimulate for pain."
    return g.finish(inputs, outputs, doc, integers={*inputs, *words, "next_memory"})


def features_graph(manifest: ImplantManifest) -> bytes:
    """Each row is the mean power of one update, in the order of the manifest's `features`, as in `predict`."""
    graph, (detector, *vetoes) = Graph("painedge_implant"), manifest.program.detectors
    weights = np.array([term.weight * term.multiply for term in detector.inputs], dtype=np.float64)
    power = graph.op("Cast", "features", to=DataType.FLOAT64)  # terms of opposite sign may nearly cancel
    output = graph.op("MatMul", power, graph.constant(weights, np.float64))
    margin = graph.op("Sub", output, graph.constant([detector.thresholds[-1]], np.float64))
    _score(graph, graph.op("Cast", margin, to=DataType.FLOAT32), manifest.calibration)
    outputs = ["score", "probability"]
    if not vetoes:  # whose bands are not among the features
        outputs.append(graph.op("Cast", graph.op("Greater", "score", [0]), to=DataType.FLOAT32, out="state"))
    return graph.finish({"features": ["N", len(weights)]}, {name: ["N"] for name in outputs})


def onnx_files(bundle: Bundle) -> dict[str, bytes | str]:
    manifest = bundle.manifest(ImplantManifest)
    graphs = {FEATURES_GRAPH: features_graph(manifest), STEP_GRAPH: step_graph(manifest.program, manifest.calibration)}
    return export_files(replace(bundle, files={**bundle.files, **graphs}))
