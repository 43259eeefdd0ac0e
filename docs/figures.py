"""Draws the pictures that the docs show, into results/figures."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import smcg_sim
from smcg_sim.figures.drawing import PANEL_INCHES, SETTINGS
from smcg_sim.figures.styles import COLOURS

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "results" / "figures"


def ray(axes: Axes, degrees: float, text: str, colour: str = "0.35") -> None:
    tip = np.exp(1j * np.radians(degrees))
    axes.annotate(
        "", (tip.real, tip.imag), (0, 0), arrowprops={"arrowstyle": "->", "color": colour}
    )
    axes.text(
        1.03 * tip.real,
        1.03 * tip.imag,
        text,
        color=colour,
        ha="center" if degrees == 90 else "left",
    )


def arc(axes: Axes, start: float, stop: float, radius: float, text: str) -> None:
    points = radius * np.exp(1j * np.radians(np.linspace(start, stop, 51)))
    axes.plot(points.real, points.imag, color="black")
    axes.text(1.1 * points[25].real, 1.1 * points[25].imag, text)


def angles(path: Path) -> None:
    with matplotlib.rc_context(SETTINGS):
        figure = Figure(figsize=(PANEL_INCHES, 2.6), layout="constrained")
        above, side = figure.subplots(1, 2)
        for axes, title, base, upright, angle in (
            (above, "From above", "x: 0°", "y: 90°, broadside", 50),
            (side, "From the side", "the xy plane", "z", 30),
        ):
            ray(axes, 0, base)
            ray(axes, 90, upright)
            ray(axes, angle, "to the source", COLOURS[1])
            axes.set(xlim=(-0.3, 1.5), ylim=(-0.2, 1.15), aspect="equal", title=title)
            axes.axis("off")
        arc(above, 0, 50, 0.4, "θ = doa_deg")
        arc(above, 50, 90, 0.6, "90° − θ")
        arc(side, 0, 30, 0.55, "φ = elevation_deg")
        for n in range(5):
            above.plot(0.2 * n, 0, "o", color=COLOURS[0])
            above.text(0.2 * n, -0.13, str(n), ha="center")
        figure.savefig(path)


def main() -> None:
    for name in ("angles.png", "fig9.png"):  # or they would be kept as someone else's
        (FOLDER / name).unlink(missing_ok=True)
    angles(FOLDER / "angles.png")
    fig9 = smcg_sim.run(ROOT / "configs" / "fig9_dynamic.yaml")
    fig9.plot(output=FOLDER / "fig9.png")
    for path in FOLDER.glob("*.png"):  # a palette makes them a third of the size
        Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
            path, optimize=True
        )


if __name__ == "__main__":
    main()
