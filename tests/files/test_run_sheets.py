import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import doelab as dl
from doelab.files import run_sheet

BLOCKED = dl.Design(np.arange(6.0), counts=[2, 1, 1, 1, 1, 2], blocks=[0, 0, 0, 1, 1, 1])
FORMULAS = ["=1+1", "+x", "-y", "@z", "a;=b", "'=q"]


def test_order_is_random_within_blocks_and_fixed_by_the_seed():
    sheets = [run_sheet(BLOCKED, rng=seed) for seed in range(20)]
    for sheet in sheets:
        assert sheet["run"].tolist() == list(range(1, 9)) and sheet["y"].isna().all()
        assert sheet["block"].tolist() == [1] * 4 + [2] * 4
        assert sorted(sheet["x"][:4]) == [0, 0, 1, 2]
    assert {sheet["x"][0] for sheet in sheets} == {0, 1, 2}
    assert run_sheet(BLOCKED, rng=3).equals(sheets[3])


@pytest.mark.parametrize(("batch", "decimals"), [(100, 0), (250, 1), (0.7, 3)])
def test_amounts_add_up_and_stay_within_one_step(batch, decimals):
    design = dl.Design(np.random.default_rng(0).dirichlet(np.full(5, 9), 200))
    sheet = run_sheet(design, batch=batch, decimals=decimals, unit="mL")
    amounts = sheet.filter(like="(mL)").to_numpy()
    assert ((amounts * 10**decimals).round().sum(axis=1) == round(batch * 10**decimals)).all()
    assert np.abs(amounts - batch * sheet[list(design.names)].to_numpy()).max() < 10.0**-decimals


def test_the_batch_may_be_a_factor_and_a_lost_trace_is_reported():
    design = dl.Design([[0.999, 0.001, 10], [0.5, 0.5, 30]], names=["a", "b", "dose"])
    with pytest.warns(dl.DesignWarning, match="b rounds to zero"):
        sheet = run_sheet(design, batch="dose", decimals=1)
    assert_allclose(sheet["a (g)"] + sheet["b (g)"], sheet["dose"])


def test_a_follow_up_sheet_holds_only_the_new_runs():
    result = dl.optimal_design(
        dl.models.polynomial(2), dl.Interval(-1, 1), runs=1, existing=[-1, 1], rng=0
    )
    sheet = run_sheet(result, first_run=3)
    assert_allclose(sheet[["run", "x"]], [[3, 0]], atol=1e-6)


@pytest.mark.parametrize(("name", "decimal"), [("a.csv", "."), ("a.csv", ","), ("a.xlsx", ".")])
def test_formula_like_names_stay_text_and_come_back(tmp_path, name, decimal):
    table = pd.DataFrame({"=SUM(A1)": np.linspace(-1, 1 / 3, 6), "año": FORMULAS})
    path = tmp_path / name
    sheet = dl.write_runs(dl.Design(table), path, responses=["-r"], rng=0, decimal=decimal)
    if name.endswith("xlsx"):
        cells = [cell for row in openpyxl.load_workbook(path).active for cell in row]
        assert all(cell.data_type != "f" for cell in cells)
    else:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
        rows = list(csv.reader(lines, delimiter=";" if decimal == "," else ","))
        assert not any(text[0] in "=+-@" for text in rows[0] + [row[2] for row in rows])
    with pytest.warns(dl.DesignWarning, match="'-r' in row"):
        back = dl.read_runs(path)
    assert back.columns.tolist() == ["run", "=SUM(A1)", "año", "-r"]
    assert back["año"].tolist() == sheet["año"].tolist()
    assert_allclose(back["=SUM(A1)"], sheet["=SUM(A1)"], rtol=1e-15)


def test_an_existing_file_is_replaced_only_on_request(tmp_path):
    (path := tmp_path / "runs.csv").write_text("results")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        dl.write_runs(BLOCKED, path)
    with pytest.raises(ValueError, match="name of its own"):
        dl.write_runs(BLOCKED, path, overwrite=True, responses="x")
    assert path.read_text() == "results"
    dl.write_runs(BLOCKED, path, overwrite=True)
    assert "block" in path.read_text(encoding="utf-8") and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("design", "name", "options", "message"),
    [
        (dl.Design([0, 1], [1, 1]), "a.csv", {}, "runs=n"),
        (BLOCKED, "a.xls", {}, "xlsx"),
        (BLOCKED, "a.csv", {"batch": 10}, "sum to 1"),
        (dl.Design([[0.5, 0.5]]), "a.csv", {"batch": -1}, "positive"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, design, name, options, message):
    with pytest.raises(ValueError, match=message):
        dl.write_runs(design, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
