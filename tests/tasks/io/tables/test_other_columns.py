import pandas as pd

from bpcore.data.encoder import Encoder
from tasks.io.tables import iter_table


def test_scoring_reads_only_the_columns_that_it_names(tmp_path):
    rows = pd.DataFrame({"ID": [1, 2], "age": [50.5, 61.5], "Chance": 0.5, "outcome": 0.1})
    rows.to_parquet(path := tmp_path / "rows.parquet")

    def columns(id):
        asked = {"text_columns": [id], "others": ["chance"]}
        return list(next(iter_table(path, model_encoder=Encoder.fit(rows[["age"]]), **asked)))

    assert columns("id") == ["id", "age", "Chance"]
    # So that a message can say which columns the file has.
    assert columns("misspelt") == list(rows)
