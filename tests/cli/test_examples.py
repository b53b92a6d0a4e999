"""`surrel init --example`, and the gallery."""

from pathlib import Path

import pytest

import surrel as sr
from surrel.cli.init import examples
from tests.cli.running import surrel

ROOT = Path(__file__).parents[2]
NEEDS = {"earthquake": "openseespy", "power-grid": "pypower"}


@pytest.mark.parametrize("name", examples())
def test_an_example_is_written_whole_and_is_in_the_gallery(name, tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert surrel(capfd, "init", "--example", name).status == 0
    assert f"--example {name}\n" in (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    if name in NEEDS:
        pytest.importorskip(NEEDS[name])
    solver = sr.load_study(f"{name}/study.toml").problem.solver
    assert all(Path(file).exists() for file in (solver.named_files() if solver else ()))


def test_no_file_is_written_if_one_would_be_overwritten(tmp_path, capfd):
    (tmp_path / "mesh.inp").write_text("mine")
    ran = surrel(capfd, "init", tmp_path, "--example", "steel-frame")
    assert ran.status == 2 and "mesh.inp is there already" in ran.err
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"mesh.inp": "mine"}


def test_an_unknown_example_is_refused_with_the_nearest(tmp_path, capfd):
    ran = surrel(capfd, "init", tmp_path, "--example", "opamp")
    assert ran.status == 2 and "op-amp" in ran.err


def test_the_released_path_of_the_memory_cell_has_the_same_study():
    for old, new in (("cell.toml", "study.toml"), *((x, x) for x in ("write.cir", ".spiceinit"))):
        text = (examples()["memory-cell"] / new).read_text()
        assert (ROOT / "cases/sram" / old).read_text() == text
