"""`write_output` replaces its earlier outputs, and keeps any other file."""

from pathlib import Path

import pytest
from helpers import posix

from smcg_sim.core.files import write_output

pytestmark = pytest.mark.quick


def test_an_output_is_replaced_until_the_user_edits_it():
    path = Path("report.md")
    for text in ("first", "second", "first"):
        write_output(path, text)
    assert list(Path().glob("report*")) == [path]
    path.write_text("first\nwith my notes\n")
    write_output(path, "third")
    assert Path("report.1.md").read_text() == "first\nwith my notes\n"
    assert path.read_text() == "third\n"


def test_a_copy_under_another_name_is_the_users():
    write_output(Path("draft.csv"), "1,2")
    Path("final.csv").write_bytes(Path("draft.csv").read_bytes())
    write_output(Path("final.csv"), "3,4")
    assert Path("final.1.csv").read_text() == "1,2\n"


@posix
def test_a_link_is_written_through_and_its_target_is_kept():
    Path("thesis").mkdir()
    Path("thesis/a.csv").write_text("my work")
    Path("link.csv").symlink_to("thesis/a.csv")
    for text in ("1", "2"):
        write_output(Path("link.csv"), text)
    assert Path("link.csv").is_symlink() and Path("thesis/a.csv").read_text() == "2\n"
    assert Path("thesis/a.1.csv").read_text() == "my work" and not Path("thesis/a.2.csv").exists()
