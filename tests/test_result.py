import dataclasses
import json
import math
from pathlib import Path

import numpy as np
import pytest

import surrel as sr
from surrel._sample import Sample, thinned

FIXTURES = Path(__file__).parent / "fixtures"
PROBLEM = sr.Problem({"x": sr.normal(mean=0, std=1, size=2)}, "where(x[1] > 2, 1e999, 3 - x[0])")


@pytest.fixture(scope="module")
def result():
    return sr.estimate(PROBLEM, "ce", rng=1)


def test_a_saved_result_comes_back_whole(result, tmp_path):
    result.save(tmp_path / "r.json")
    loaded = sr.Result.load(tmp_path / "r.json")
    assert loaded == result and loaded.to_dict() == result.to_dict()
    assert np.isinf(result.sample.g).any() and loaded.sample.ceiling == result.sample.ceiling
    for name in ("points", "weights", "g"):
        assert np.array_equal(getattr(loaded.sample, name), getattr(result.sample, name))
    assert sr.sensitivity(PROBLEM, loaded) == sr.sensitivity(PROBLEM, result)


def test_printed_json_loads_too_as_powershell_saves_it(result, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(result.to_dict()), encoding="utf-16")
    assert sr.Result.load(tmp_path / "r.json") == result


def test_a_result_of_format_1_opens():
    """Every later release must open this file. Never write it anew."""
    old = sr.Result.load(FIXTURES / "result-format-1.json")
    assert (old.pf, old.interval, old.status, old.seed) == (0.25, (0.125, 0.5), "ok", 7)
    assert (old.calls, old.calls_by_stage, old.failed_runs) == (3, {"sampling": 3}, 1)
    assert old.regions[0].point == {"x": [1.5, 0.0]} and old.history == ((3, 0.25),)
    assert old.sample.points.tolist() == [[1.5, 0], [0, -1]] and old.sample.ceiling == math.inf
    assert old.sample.g.tolist() == [-1, math.inf] and old.sample.weights.tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "later surrel"),
        ({"format_version": None}, "not a surrel result"),
        ({"pf": "small"}, "damaged: 'pf'"),
        ({"status": "fine"}, "damaged: Unknown status"),
        ({"interval": [1]}, "damaged"),
        ({"regions": [{}]}, "it has no 'share'"),
        ({"sample": {"points": "?"}}, "damaged"),
    ],
)
def test_other_data_are_refused(result, change, message):
    with pytest.raises(sr.InputError, match=message):
        sr.Result.from_dict(result.to_dict() | change)


def test_a_missing_or_cut_file_is_refused(tmp_path):
    with pytest.raises(sr.InputError, match="Can't read"):
        sr.Result.load(tmp_path / "r.json")
    (tmp_path / "r.json").write_text('{"format_version": 1, "pf"')
    with pytest.raises(sr.InputError, match="not JSON"):
        sr.Result.load(tmp_path / "r.json")


def test_a_failed_write_keeps_the_file_that_was_there(result, tmp_path, monkeypatch):
    def full_disk(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "r.json").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(sr.InputError, match="No space left"):
        result.save(tmp_path / "r.json")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_summary_holds_what_matters_and_no_arrays(result):
    details = {"basis": np.ones((1000, 3)), "route": "It went <b>left</b>."}
    shown = dataclasses.replace(result, details=details, warnings=("Mind it.",), failed_runs=2)
    for text in (str(shown), shown._repr_html_()):
        words = (
            f"{result.pf:.2e}",
            f"{result.beta:.3f}",
            "final sample",
            "Mind it.",
            "failed runs",
        )
        assert all(word in text for word in words) and len(text) < 2000
    assert "<b>" not in shown._repr_html_() and len(repr(shown)) < 150


def test_no_estimate_never_reads_as_zero():
    never = sr.Problem({"x": sr.normal(mean=0, std=1)}, "1 + x^2")
    result = sr.estimate(never, "mc", max_calls=1000, rng=1)
    for text in (str(result), repr(result), result._repr_html_()):
        assert "no estimate" in text and "beta" not in text
    assert "0 to 3.68e-03" in str(result)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (data["has_estimate"], data["beta"]) == (False, None)


def test_a_probability_near_one_does_not_read_as_certain(result):
    assert "0.99999700" in str(dataclasses.replace(result, pf=1 - 3e-6))


def test_a_large_sample_is_saved_under_5_mb_with_its_pf_and_sensitivities(result, tmp_path):
    problem = sr.Problem({"x": sr.normal(mean=0, std=1, size=36)}, "x[0] >= 3")
    u = np.random.default_rng(1).standard_normal((80_000, 36)) + 3 * np.eye(1, 36)
    sample = Sample(u, np.exp(4.5 - 3 * u[:, 0]) / len(u), 3 - u[:, 0])
    large = dataclasses.replace(result, sample=sample, pf=sample.weights @ (sample.g <= 0))
    large.save(tmp_path / "r.json")
    loaded = sr.Result.load(tmp_path / "r.json")
    assert 4e6 < (tmp_path / "r.json").stat().st_size < 5e6 and loaded == large
    assert loaded.sample.weights @ (loaded.sample.g <= 0) == pytest.approx(large.pf, rel=1e-3)
    slopes = [sr.sensitivity(problem, each).by_mean["x[0]"] for each in (loaded, large)]
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-3)


def test_thinning_leaves_every_weighted_sum_unbiased():
    rng = np.random.default_rng(0)
    u = rng.standard_normal((200, 2))
    sample = Sample(u, np.exp(2 * u[:, 0]), 1 - u[:, 0] + u[:, 1])

    def sums(part):
        return part.weights @ np.column_stack([part.g <= 0, part.g <= 1.5, part.points])

    parts = [thinned(sample, 40, rng) for _ in range(2000)]
    found = np.array([sums(part) for part in parts])
    assert {len(part.g) for part in parts} == {40}
    assert np.all(np.abs(found.mean(axis=0) - sums(sample)) < 4 * found.std(axis=0) / 2000**0.5)


def test_saving_again_keeps_a_files_permissions(result, tmp_path):
    (file := tmp_path / "r.json").touch(mode=0o600)
    before = file.stat().st_mode
    result.save(file)
    assert file.stat().st_mode == before


def test_a_writable_file_in_a_read_only_folder_is_written_in_place(result, tmp_path, monkeypatch):
    (file := tmp_path / "r.json").touch()
    before = file.stat().st_ino
    monkeypatch.setattr("os.access", lambda path, _: Path(path).is_file())
    result.save(file)
    assert file.stat().st_ino == before and sr.Result.load(file) == result
