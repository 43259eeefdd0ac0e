"""The scenarios and the example plug-in that come with the package."""

from pathlib import Path

from smcg_sim.errors import InputError, suggest


def files() -> dict[str, Path]:
    package = Path(__file__).parent
    # A wheel carries a copy of the repository's configs folder.
    folder = package / "_configs" if (package / "_configs").is_dir() else package.parent / "configs"
    return {file.stem: file for file in sorted(folder.iterdir()) if file.suffix in (".yaml", ".py")}


def find(name: str) -> Path:
    stem = Path(name).stem.lower().replace("-", "_")
    if stem not in files():
        raise InputError(f"nothing called {name} comes with smcg-sim; {suggest(stem, files())}")
    return files()[stem]
