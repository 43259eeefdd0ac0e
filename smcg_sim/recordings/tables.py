"""The tables that `scan` and `apply` print."""

from typing import TYPE_CHECKING, Any

from smcg_sim.figures.tables import ALGORITHM, UPDATES, Column, Table, number_column
from smcg_sim.recordings.applied import AppliedData

if TYPE_CHECKING:
    from smcg_sim.recordings.scan import ScanData


def applied_table(applied: AppliedData) -> Table:
    columns = [
        ALGORITHM,
        number_column("output power", "output_power", ".6g"),
        number_column("delay and sum", "das_power", ".6g"),
    ]
    columns += [number_column("against it (dB)", "against_das_db", "+.2f"), UPDATES]
    if applied.failed_at.any():
        columns.append(Column("diverged at", lambda row: str(row["failed_at"] or "-")))
    return Table(columns, applied.summary())


def scan_tables(scan: "ScanData") -> list[Table]:
    sources = [
        number_column("--azimuth-deg", "azimuth_deg"),
        number_column("--doa-deg", "doa_deg"),
        number_column("power (dB)", "power_db", ".1f"),
        number_column("Capon (dB)", "capon_db", ".1f"),
        number_column("MUSIC (dB)", "music_db", ".1f"),
    ]
    if any(map(_source_note, scan.sources())):
        sources.append(Column("note", _source_note, left=True))
    channels = [
        number_column("channel", "channel", "d"),
        number_column("level (dB)", "level_db", ".1f"),
        Column("DC offset", lambda row: f"{complex(row['dc_real'], row['dc_imag']):.4g}"),
        Column("state", lambda row: "live" if row["live"] else "left out", left=True),
    ]
    return [Table(sources, scan.sources()), Table(channels, scan.channels())]


def _source_note(row: dict[str, Any]) -> str:
    notes = {
        "ambiguous": f"source {row['source']} is at one of these ambiguous directions",
        "constant": "a carrier at 0 Hz, or a DC offset",
    }
    return "; ".join(text for key, text in notes.items() if row[key])
