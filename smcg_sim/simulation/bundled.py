"""The scenarios, suites and example plug-ins that come with the package."""

from pathlib import Path

from smcg_sim.core.files import VISIBLE


def _folder() -> Path:
    package = Path(__file__).parents[1]
    # A wheel carries a copy of the repository's configs folder.
    return package / "_configs" if (package / "_configs").is_dir() else package.parent / "configs"


def files() -> dict[str, Path]:
    """Return the bundled scenarios and plug-ins, by name without the suffix."""
    found = sorted(_folder().glob(VISIBLE))
    return {file.stem: file for file in found if file.suffix in (".yaml", ".py")}


def suites() -> dict[str, list[Path]]:
    """Return each suite's scenario files, by the suite's versioned name."""
    folders = sorted(filter(Path.is_dir, (_folder() / "suites").glob(VISIBLE)))
    return {folder.name: sorted(folder.glob(f"{VISIBLE}.yaml")) for folder in folders}
