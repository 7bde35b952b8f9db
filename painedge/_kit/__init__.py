"""`export --to linux`: a folder for a small Linux board, which `pip install` takes."""

from importlib.resources import files
from string import Template

from edge.bundle import Bundle
from edge.version import __version__
from painedge._kit._sources import runtime_sources

# The first lines of painedge's own dependencies, by the names that they are imported under. A test holds them equal.
REQUIREMENTS = {
    "numpy": "numpy>=2.0,<3",
    "onnxruntime": "onnxruntime>=1.20,<2",
    "brainflow": "brainflow>=5.24,<6",
    "pydantic": "pydantic>=2.9,<3",
    "serial": "pyserial>=3.5,<4",
    "typer": "typer>=0.16,<1",
    "rich": "rich>=13.8,<16",
}
_ENTRY_POINTS = ("edge", "painedge.__main__", "painedge.commands.run", "painedge.commands._record")


def kit_files(bundle: Bundle) -> dict[str, bytes | str]:
    """The runtime is copied from the installed packages, so the board runs the very code that this computer does."""
    values = {
        "version": __version__,
        "bundle_id": bundle.id,
        "verdict": " ".join(f"{bundle.document.get('verdict') or 'none'}".split()),
        "simulated": " It was trained on simulated data." * bool(bundle.document.get("simulated")),
        "requirements": "".join(f'\n    "{requirement}",' for requirement in REQUIREMENTS.values()),
    }
    kit: dict[str, bytes | str] = {
        each.name.removesuffix(".in"): Template(each.read_text("utf-8")).substitute(values)
        for each in sorted((files(__name__) / "templates").iterdir(), key=str)
    }
    kit["LICENSE"] = (files("firmware_params") / "templates" / "library" / "LICENSE").read_bytes()
    kit |= {f"bundle/{name}": content for name, content in bundle.contents().items()}
    return kit | {f"src/{name}": code for name, code in runtime_sources(_ENTRY_POINTS, REQUIREMENTS.keys()).items()}
