"""The energy model's default platform, beside the figures of Goudar's thesis (1.2 and 4.7.2).

python -m benchmarks.energy
"""

from benchmarks.tables import Block, percent, table
from pipelines.energy.model import EnergyModel
from pipelines.energy.platform import HERMES

BLOCK = Block("energy", "python -m benchmarks.energy")
CASES = (
    # Sensors, frames a second, samples a frame, and what the thesis says.
    (99, 50, 99, "166.6 mW"),
    (99, 50, 66, "28 %"),
    (99, 50, 44, "47 %"),
    (99, 50, 9, "77 %"),
    (99, 50, 5, "80 %"),
    (99, 50, 1, ""),
    (99, 50, 0, ""),
    (8, 100, 8, ""),
    (8, 100, 1, ""),
)


def main() -> None:
    """Compute and write the table."""
    rows = []
    for sensors, rate_hz, read, published in CASES:
        energy = EnergyModel(HERMES, sensors, rate_hz).energy(read)
        parts = energy.parts
        figures = (parts.sensing_mw, parts.processing_mw, parts.radio_mw, energy.power_mw)
        cells = [f"{figure:.1f}" for figure in (*figures, energy.battery_hours)]
        saving = percent(energy.saving, 1)
        rows.append([f"{read} of {sensors}", str(rate_hz), *cells, saving, published])
    header = ["read", "Hz", "sensing", "processing", "radio", "total, mW", "hours", "saving"]
    BLOCK.publish(table([*header, "thesis"], rows))


if __name__ == "__main__":
    main()
