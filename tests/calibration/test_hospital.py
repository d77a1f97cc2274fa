import pandas as pd

from experiments.calibration.hospital import read


def test_the_hospital_study_reads_the_same_rows_from_either_layout(tmp_path):
    days, plain, published = pd.date_range("2020-02-24", "2020-07-20"), tmp_path / "a.csv", tmp_path / "b.csv"
    table = pd.DataFrame({"date": days, "ward": range(100, 100 + len(days)), "icu": range(len(days))})
    table.to_csv(plain, index=False)
    table = table.assign(date=days.strftime("%Y-%m-%dT18:00:00"))
    table.to_csv(published, index=False, header=["data", "ricoverati_con_sintomi", "terapia_intensiva"])
    assert read(plain)["icu"].tolist() == read(published)["icu"].tolist() == list(range(3, 127, 3))
    assert read(plain).index.equals(read(published).index)
