"""The tables of docs/benchmarks.md and docs/gpu.md."""

from collections.abc import Sequence

from experiments.benchmarks.harness import Row
from experiments.common import markdown_table, page_path, write_block
from torchpore.io.atomic import write_text

_SCALING_HEADING = "## Scaling\n"


def rows_table(rows: Sequence[Row]) -> tuple[list[str], list[list[object]]]:
    """The header and cells that show ``rows``."""
    header = ["Task", "torchpore", "Peer", "Peer's", "Ratio", "Note"]
    return header, [_cells(row) for row in rows]


def update_page(job: str, header: Sequence[str], rows: Sequence[Sequence[object]], machine: str, *, dry: bool) -> None:
    """Replace one topic's table. A new topic gets a heading, above the scaling tables or among them."""
    text = f"{markdown_table(header, rows)}\n\n`python -m experiments.benchmarks {job}` on {machine}."
    if dry:
        print(text, end="\n\n")
        return
    path = page_path("benchmarks")
    page = path.read_text(encoding="utf-8")
    if f"<!-- table: {job} -->" not in page:
        topic = job.removeprefix("scaling:")
        block = f"### {topic.replace('_', ' ').capitalize()}\n\n<!-- table: {job} -->\n<!-- end -->\n"
        page = f"{page}\n{block}" if topic != job else page.replace(_SCALING_HEADING, f"{block}\n{_SCALING_HEADING}")
        write_text(path, page, overwrite=True)
    write_block("benchmarks", job, text)


def update_device_page(
    job: str, header: Sequence[str], rows: Sequence[Sequence[object]], machine: str, *, dry: bool
) -> None:
    """Replace one topic's table at the end of docs/gpu.md."""
    text = f"{markdown_table(header, rows)}\n\n`python -m experiments.benchmarks {job} --device cuda` on {machine}."
    if dry:
        print(text, end="\n\n")
    else:
        write_block("gpu", job, text)


def _cells(row: Row) -> list[object]:
    def amount(value: float | None) -> str | None:
        return None if value is None else (f"{value:,.0f}" if value >= 100 else f"{value:.3g}") + f" {row.unit}"

    ratio = row.ratio and (f"{row.ratio:,.0f}×" if row.ratio >= 100 else f"{row.ratio:.3g}×")
    return [row.task, amount(row.ours), row.peer, amount(row.theirs), ratio, row.note]
