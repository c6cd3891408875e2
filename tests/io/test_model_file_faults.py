"""Files that are not what fit.save wrote get a clear message, and never reach the kernels."""

import json

import numpy as np
import pytest
import xarray as xr
from saved_models import fitted, predictions, save

import msxr
from msxr.io.models import container, model_file


@pytest.fixture
def path(tmp_path):
    save("cox", tmp_path / "model.nc")
    return tmp_path / "model.nc"


def contents(name, path):
    save(name, path)
    _, description, arrays = container.read(path)
    return json.loads(description), arrays


def load_edited(path, content, arrays):
    """With a correct checksum, as another program that writes the format would."""
    container.write(path, json.dumps(content), arrays)
    return msxr.load(path)


def test_truncated_files(path):
    whole = path.read_bytes()
    for size in [0, 2, 4, 30, 200, *range(1000, len(whole), len(whole) // 12), len(whole) - 1]:
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"model\.nc is .*truncated"):
            msxr.load(path)


def test_a_flipped_bit_is_content_or_harmless(path):
    whole, random = path.read_bytes(), np.random.default_rng(0)
    expected, refused = container.read(path), 0
    for place in [*random.integers(whole.index(b"baseline_counts", 500) + 2000, size=90), -1]:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << random.integers(8)
        path.write_bytes(damaged)
        try:
            np.testing.assert_equal(container.read(path), expected)
        except ValueError as error:
            refused += "model.nc" in str(error)
    assert refused > 70


def test_other_files_are_named_for_what_they_are(tmp_path):
    path = tmp_path / "other.nc"
    with pytest.raises(FileNotFoundError):
        msxr.load(path)
    with pytest.raises(ValueError, match="is a folder"):
        msxr.load(tmp_path)
    path.write_text("id,start,stop\n")
    with pytest.raises(ValueError, match="not netCDF"):
        msxr.load(path)
    xr.Dataset({"rain": ("day", [1.0])}, attrs={"format_version": 7}).to_netcdf(path)
    with pytest.raises(ValueError, match="netCDF, but not a model"):
        msxr.load(path)
    predictions("kaplan_meier", fitted("kaplan_meier")).to_netcdf(path)
    with pytest.raises(ValueError, match=r"result, not a model.*xarray\.open_dataset"):
        msxr.load(path)


def test_a_newer_file(path):
    newer = {"format_version": container.FORMAT_VERSION + 1, "msxr_version": "99.0"}
    xr.Dataset(attrs=newer).to_netcdf(path)
    with pytest.raises(ValueError, match=r"from msxr 99\.0, which is newer.*Upgrade"):
        msxr.load(path)


def test_a_copy_by_another_netcdf_tool_loads(path):
    xr.load_dataset(path).to_netcdf(path, engine="netcdf4")
    assert repr(msxr.load(path)) == repr(fitted("cox"))


@pytest.mark.parametrize(
    "text",
    [
        "open({marker!r}, 'w')",
        "I(__import__('pathlib').Path({marker!r}).touch())",
        "np.save({marker!r}, w)",
        "w.tofile({marker!r})",
        "ns(w, df=open({marker!r}, 'w'))",
        "I([open({marker!r}, 'w') for _ in w])",
        "I(w.__class__)",
    ],
)
def test_a_formula_in_a_file_is_never_run(text, path):
    content, arrays = contents("cox", path)
    content["design"]["factors"][0]["text"] = text.format(marker=str(path.with_name("ran")))
    with pytest.raises(ValueError, match=r"cannot be used|unknown covariate"):
        load_edited(path, content, arrays)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", ["mckeague_sasieni", "cox_robust", "kaplan_meier", "waiting_time"])
def test_every_variable_is_held_to_its_length_and_range(name, path):
    content, arrays = contents(name, path)
    for variable, array in arrays.items():
        edits = [array[:-1], np.append(array, array[:1])]
        if array.dtype.kind == "i" and variable != "column_integer":
            edits.append(np.append(array[:-1], np.int32(-2)))
        for edited in edits:
            with pytest.raises(ValueError):
                model_file.rebuild(json.dumps(content), arrays | {variable: edited})


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("cox", ["kind"], "os.system"),
        ("cox", ["kind"], "additive"),
        ("cox", ["surprise"], 1),
        ("cox", ["states"], ["a", "a", "b"]),
        ("cox", ["transitions", 0], [0, 3]),
        ("cox", ["transitions", 0], [0, -1]),
        ("cox", ["transitions", 0], [1, 0]),
        ("cox", ["transitions", 0], [0, 1.5]),
        ("cox", ["removed"], [9]),
        ("cox", ["groups", 0, "transitions"], [1]),
        ("cox", ["groups", 0, "coefficients", 0], 99),
        ("cox", ["groups", 0, "coefficients"], [0]),
        ("cox", ["step"], 0.0),
        ("cox", ["step"], 1.0),
        ("cox", ["clusters"], 5),
        ("cox", ["skipped"], 10**15),
        ("cox", ["design", "strata"], 2),
        ("cox", ["design", "constant", 0], 7),
        ("cox", ["design", "factors", 0, "learnt"], []),
        ("cox", ["design", "factors", 0, "learnt"], [[0.0, 1.0]]),
        ("cox", ["design", "factors", 2, "learnt"], [[0.0]]),
        ("cox", ["design", "column_sets", 0, 0, "parts", 0, "index"], 2),
        ("cox", ["design", "column_sets", 0, 0, "by_transition"], [1, 1]),
        ("cox_robust", ["histories"], None),
        ("cox_robust", ["histories", "subjects"], 3),
        ("aalen_johansen", ["design", "stratified_by", 0, "levels"], ["a"]),
        ("kaplan_meier", ["variance"], "aalen"),
        ("waiting_time", ["draws"], 5),
    ],
)
def test_an_inconsistent_description(name, place, value, path):
    content, arrays = contents(name, path)
    parent = content
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    with pytest.raises(ValueError, match="not a valid model file"):
        load_edited(path, content, arrays)


@pytest.mark.parametrize(
    ("name", "variable", "value"),
    [
        ("lin_ying", "noise_jump", 10**6),
        ("lin_ying", "noise_jump", 0),
        ("lin_ying", "jump_time", 0.0),
        ("lin_ying", "jump_time", np.nan),
        ("lin_ying", "drift_stop", np.inf),
        ("cox_robust", "robust_past", 10**6),
        ("cox_robust", "robust_cluster", 10**6),
        ("cox_robust", "robust_event", 1),
        ("cox_robust", "row_to_state", 3),
        ("cox_robust", "row_stop", -1.0),
    ],
)
def test_an_index_or_time_out_of_place(name, variable, value, path):
    content, arrays = contents(name, path)
    arrays[variable] = np.append(arrays[variable][:-1], value).astype(arrays[variable].dtype)
    with pytest.raises(ValueError, match="not a valid model file"):
        load_edited(path, content, arrays)
