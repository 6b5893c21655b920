"""Folders of parts, and the draw from a large table. Here 2,500 rows count as large."""

import os

import fsspec
import numpy as np
import pandas as pd
import pytest

from bpcore import InputError
from tasks.io.study.drawing import selection
from tasks.io.study.drawing.draw import draw, earlier_draw
from tasks.io.study.files import load_study
from tasks.io.study.ingestion import split_rows
from tasks.io.study.large import arm_counts
from tasks.io.study.roles import CHANCE
from tasks.io.study.rows import load_rows, source_digest
from tasks.io.tables import ReadOptions, buckets, read_table
from tasks.io.tables.fetching import fetch
from tests.clinic import write_parts


@pytest.fixture(autouse=True)
def small_draws(monkeypatch):
    monkeypatch.setattr(selection, "ROWS", 2_000)
    monkeypatch.setattr(buckets, "_BUCKET_BYTES", 200_000)


def table(rows=20_000, treated=0.4, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows)
    arm = rng.random(rows) < 2 * treated / (1 + np.exp(-x))
    site = rng.choice(["north", "south", "a b"], rows)
    return pd.DataFrame(
        {"x": x, "arm": 1 * arm, "y": x + arm + rng.normal(size=rows), "site": site}
    )


def drawn(data, **keys):
    study = load_study(data, {"treatment": "arm", "outcome": "y"} | keys)
    return load_rows(study, source_digest(study))


def same(one, other):
    pair = (rows.usable.reset_index(drop=True).sort_index(axis=1) for rows in (one, other))
    pd.testing.assert_frame_equal(*pair, check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "people", "alike"])
def test_the_draw_owes_nothing_to_the_cut_the_order_or_the_format(kind, tmp_path):
    frame = table()
    if kind == "people":
        frame["patient_id"] = np.arange(len(frame)) // 4
    if kind == "alike":
        frame = frame.assign(x=frame["x"].round(), y=frame["y"].round())
    first = drawn(write_parts(frame, tmp_path / "three", 3))
    assert 1_700 < len(first.usable) < 2_400
    assert first.usable["y"].mean() == pytest.approx(frame["y"].mean(), abs=0.15)

    shuffled = frame.sample(frac=1, random_state=0)
    shuffled.assign(row_id=np.arange(len(frame))).to_parquet(
        tmp_path / "hive", partition_cols=["site"]
    )
    other = drawn(tmp_path / "hive")
    other.usable.pop("row_id")
    same(first, other)
    assert other.roles.covariates == first.roles.covariates == ["site", "x"]
    shuffled.to_csv(tmp_path / "one.csv", index=False)
    same(first, drawn(tmp_path / "one.csv"))
    shuffled.to_parquet(tmp_path / "one.parquet")
    same(first, drawn(tmp_path / "one.parquet"))
    if kind == "people":
        assert first.roles.id == "patient_id"
        assert set(first.usable["patient_id"].value_counts()) == {4}


def test_all_of_a_rare_arm_is_kept_and_the_weights_give_the_whole(tmp_path):
    frame = table(treated=0.02)
    frame.loc[:999, "y"], frame.loc[1000:1499, "arm"] = np.nan, np.nan
    rows = drawn(write_parts(frame, tmp_path / "parts", 4))
    treated, weights = rows.usable["arm"] == "1", 1 / rows.usable[CHANCE]
    assert treated.sum() == frame["arm"].sum() > 0.1 * len(treated)
    assert np.average(treated, weights=weights) == pytest.approx(frame["arm"].mean(), rel=0.08)
    assert np.average(rows.usable["x"], weights=weights) == pytest.approx(0, abs=0.06)
    assert rows.dropped == {"no treatment": 500, "no outcome": 1000}
    counts = arm_counts(rows.usable, rows.roles, rows.arms, rows.draw)
    assert counts["0"]["rows"] == (frame["arm"] == 0).sum()
    assert counts["1"]["missing_outcomes"] == frame["arm"][:1000].sum()


def test_small_clusters_are_drawn_whole_and_large_ones_are_all_kept(tmp_path):
    frame = table().assign(school=np.r_[np.arange(15_000) // 10, -1 - np.arange(5_000) % 5])
    folder = write_parts(frame.sample(frac=1, random_state=0), tmp_path / "parts", 4)
    sizes = drawn(folder, clusters="school").usable["school"].value_counts()
    assert set(sizes[sizes.index >= 0]) == {10}
    assert sizes[[-1, -2, -3, -4, -5]].between(60, 150).all()


@pytest.mark.parametrize("label", ["2024-01-{:02}", "{}.0"])
def test_no_undrawn_row_of_a_training_cluster_is_tested(label, tmp_path):
    """Typing changes these labels, and makes "NA" none."""
    labels = np.array(["NA", *map(label.format, range(1, 25))])
    frame = table().assign(day=labels[np.arange(20_000) % 25])
    folder = write_parts(frame, tmp_path / "parts", 2)
    study = load_study(folder, {"treatment": "arm", "outcome": "y", "clusters": "day"})
    rows = load_rows(study, source_digest(study))
    test = frame["day"].iloc[split_rows(rows, study)["test"].index - 1]
    others = frame["day"][np.unpackbits(rows.draw.selection.tested) == 1]
    sizes = pd.concat([test, others]).value_counts()
    assert set(others) == set(test)
    assert set(sizes.drop("NA")) == {800} and sizes["NA"] == pytest.approx(160, abs=35)


def test_a_draw_that_is_repeated_on_later_rows_takes_none_that_it_passed_over(tmp_path):
    """Clusters grow too large to be whole, and people go on to the rare arm."""
    old = table(treated=0.005).assign(patient=np.arange(20_000) // 4)
    old["clinic"] = np.where(old.index < 9_600, old.index // 480, old["patient"])
    first = drawn(write_parts(old, tmp_path / "then", 2), id="patient", clusters="clinic").draw
    new = old[::8].assign(arm=1, y=0.0)
    parts = fetch(write_parts(pd.concat([old, new]), tmp_path / "now", 2))
    like = earlier_draw(first.record())
    _, again = draw(parts, first.basis, ReadOptions(), where=(), seed=0, like=like)
    rows = again.chance.index
    assert set(rows[rows <= 20_000]) <= set(first.chance.index)
    assert (rows <= 20_000).sum() > 500 and (rows > 20_000).sum() > 100


def test_a_repeated_draw_takes_its_share_of_each_new_large_cluster(tmp_path):
    """Drawn whole, nine in ten of the new days would never reach the monitor."""
    frame = table(25_000).assign(day=(np.arange(25_000) + 900) // 1_000)
    folder = write_parts(frame[:20_100], tmp_path / "parts", 2)
    first = drawn(folder, clusters="day").draw
    frame[20_100:24_100].to_parquet(folder / "part-2.parquet", index=False)
    like = earlier_draw(first.record())
    _, again = draw(fetch(folder), first.basis, ReadOptions(), where=(), seed=0, like=like)
    rows = again.chance.index
    assert set(rows[rows <= 20_100]) == set(first.chance.index)
    new = frame["day"][rows[rows > 20_100] - 1].value_counts()
    assert new.tolist() == pytest.approx([100] * 4, abs=30)


def test_people_who_move_between_clusters_are_counted_once(tmp_path):
    frame = table().assign(patient=np.arange(20_000) // 4, clinic=np.arange(20_000) % 20)
    rows = drawn(write_parts(frame, tmp_path / "parts", 2), id="patient", clusters="clinic")
    counts = arm_counts(rows.usable, rows.roles, rows.arms, rows.draw)
    assert counts["1"]["people"] == frame.query("arm == 1")["patient"].nunique()


def test_a_group_that_the_draw_has_thinned_is_told_how_to_keep_its_rows(tmp_path):
    frame = table()
    frame.loc[:399, "site"] = "island"
    rows = drawn(write_parts(frame, tmp_path / "parts", 2), groups="site", calibrate_groups=True)
    assert "few rows of the group 'island'," in rows.warnings[0]
    assert "--where site=island" in rows.warnings[0]


def test_a_bad_weight_is_found_though_its_row_is_not_drawn(tmp_path):
    frame = table().assign(w=np.where(np.arange(20_000) == 12_345, np.nan, 1))
    with pytest.raises(InputError, match=r"part-1\.parquet: Row 12346 of 'w' is blank"):
        drawn(write_parts(frame, tmp_path / "parts", 2), weights="w")


def test_where_is_settled_over_all_the_parts(tmp_path):
    frame = table().assign(ward=np.repeat(["01", "1", "2", "2"], 5_000))
    folder = write_parts(frame, tmp_path / "parts", 4)
    rows = drawn(folder, where=["ward=01"])
    assert "Kept the 5,000 of 20,000 rows where 'ward' is '01'." in rows.notes
    assert rows.usable.index.max() <= 5_000 and len(rows.usable) > 1_800
    with pytest.raises(InputError, match="No row of 'site' is 'nort'"):
        drawn(folder, where=["site=nort"])


def test_a_folder_behind_a_uri_reads_as_one_table():
    frame, store = table(30), fsspec.filesystem("memory")
    for name, part in {
        "year=2020/a.parquet": frame[:10].assign(x=1),
        "year=2021/a": frame[10:20][["site", "y", "arm", "x"]].assign(site=np.nan),
        "year=__HIVE_DEFAULT_PARTITION__/a.parquet": frame[20:],
        "year=2022/empty.parquet": pd.DataFrame(),
    }.items():
        store.pipe_file(f"/claims/{name}", part.to_parquet())
    store.pipe({"/claims/_SUCCESS": b"", "/claims/README.md": b"Claims"})
    read = read_table(fetch("memory://claims"))
    store.rm("/claims", recursive=True)
    assert read.frame["y"].tolist() == frame["y"].tolist()
    assert read.frame["year"].fillna(0).tolist() == [2020] * 10 + [2021] * 10 + [0] * 10
    assert read.frame["site"].isna().sum() == 10
    assert read.notes == ("Skipped in the folder: 'README.md'.",)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("odd.parquet", table(9).drop(columns="y"), "the part 'odd.parquet'.* lacks 'y'"),
        ("odd.parquet", table(9).assign(x="1"), "'x' is .*string in the part 'odd.parquet'"),
        ("odd.parquet", table(9).to_parquet()[:-9], "the part odd.parquet: It is damaged"),
        ("odd.csv", b"x,y\n1,2\n", "odd.csv is not Parquet"),
        ("_delta_log/0.json", b"{}", "a Delta table"),
    ],
    ids=["column", "type", "cut short", "text", "delta"],
)
def test_a_part_that_does_not_belong_is_named(name, content, message, tmp_path):
    folder = write_parts(table(30), tmp_path / "parts", 3)
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.to_parquet())
    with pytest.raises(InputError, match=message):
        fetch(folder)


def test_a_part_that_changes_after_the_listing_is_not_read(tmp_path):
    parts = fetch(write_parts(table(30), tmp_path / "parts", 3))
    os.utime(tmp_path / "parts" / "part-1.parquet", (0, 0))
    with pytest.raises(OSError, match="changed while it was being read"):
        read_table(parts)
