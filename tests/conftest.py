import functools
import gc
import json
import os
from dataclasses import dataclass
from importlib.resources import files
from unittest import mock

# Set before NumPy loads: test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

os.environ.pop("NOTIFY_SOCKET", None)  # a run under test must not speak for whatever service runs the tests

import onnx
import pytest
from brainflow import data_filter, ml_model
from hypothesis import HealthCheck, settings
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from painedge.app import main
from tests.support import DATA, small_bundle
from trainer.graphs.builder import Graph

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# Only the tests use these two. They need the mend that `edge.sources._board_names` gives BrainFlow's boards.
data_filter.files = ml_model.files = lambda _module: files("brainflow")


def pytest_collection_finish():
    """Searching every library's objects for garbage, again and again, would take a tenth of the run."""
    gc.freeze()
    gc.set_threshold(10_000)
    bytes(2**24)  # glibc then reuses smaller blocks, as `painedge._own_process` explains


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A page's charts are always built, but laid out as SVG only under the mark `draws`: it is most of a small run."""
    save = Figure.savefig

    def save_blank(figure, stream, **options):
        return stream.write(b"<svg/>") if options.get("format") == "svg" else save(figure, stream, **options)

    if item.get_closest_marker("draws"):
        return (yield)
    with (
        mock.patch.object(Figure, "savefig", save_blank),
        mock.patch.object(FigureCanvasSVG, "print_svg", lambda _, stream, **options: stream.write(b"<svg/>")),
    ):
        return (yield)


@pytest.fixture(scope="session", autouse=True)
def _checked_graphs():
    """Training writes graphs without `onnx`. Each one that a test makes is held to that package."""
    finish = Graph.finish

    @functools.wraps(finish)
    def checked(*arguments, **options):
        content = finish(*arguments, **options)
        onnx.checker.check_model(content, full_check=True)
        assert onnx.load_from_string(content).SerializeToString() == content
        return content

    with mock.patch.object(Graph, "finish", checked):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public test data, read in place."""
    if not DATA.is_dir():
        if os.environ.get("CI") == "true":
            pytest.fail(f"the public test data is missing from {DATA}")
        pytest.skip(f"needs the public test data in {DATA}, or in PAINEDGE_TEST_DATA")
    return DATA


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["PAINEDGE_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    @property
    def lines(self):
        assert self.code == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capfd):
    """Run the command line in this process: cli("train", path, "--json").json"""

    def run(*arguments):
        capfd.readouterr()
        try:
            main([str(argument) for argument in arguments])
            code = 0
        except SystemExit as stop:
            code = stop.code or 0
        return Outcome(code, *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A bundle from a short simulated patient, made once for each set of options: trained(model="lssm")"""

    @functools.cache
    def make(**options):
        return small_bundle(tmp_path_factory.mktemp("trained") / "bundle", **options)

    return make


@pytest.fixture(scope="session")
def clinic(tmp_path_factory):
    """The folder that `painedge simulate` writes, for 60 clips with a strong effect."""
    from hil_sim.clinic import write_patient
    from hil_sim.patient import PatientOptions, simulate_patient

    patient = simulate_patient(PatientOptions(clips=60, effect=5))
    return write_patient(patient, tmp_path_factory.mktemp("clinic") / "patient").parent


@pytest.fixture(scope="session")
def tour_recordings(tmp_path_factory):
    from tests import tour

    return tour.make_recordings(tmp_path_factory.mktemp("recordings"))


@pytest.fixture
def tour(tour_recordings, clinic, tmp_path, monkeypatch):
    """Work in a folder with the tour's inputs. Gives a stop's arguments: cli(*tour("train"))"""
    from tests import tour

    monkeypatch.chdir(tmp_path)
    tour.lay_out(tmp_path)
    return functools.partial(tour.arguments, clinic=clinic, made=tour_recordings)
