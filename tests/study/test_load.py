import datetime
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxepi
from jaxepi._study.export import as_study
from jaxepi._study.file import read_study
from jaxepi._study.runner import check_study

SAMPLES = Path(__file__).parent / "samples"
SIR = """\
[parameters]
beta = 1.5
gamma = 0.5

[initial]
S = 762
I = 1
R = 0

[flows]
infection = { from = "S", to = "I", rate = "beta * S * I / 763", new_infection = true }
recovery = { from = "I", to = "R", rate = "gamma * I" }
"""


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "study") / "format-1.toml"


def test_a_study_is_the_model_that_python_declares(tmp_path):
    (tmp_path / "sir.toml").write_text(SIR)
    declared = jaxepi.Model(
        parameters={"beta": 1.5, "gamma": 0.5},
        initial={"S": 762, "I": 1, "R": 0},
        flows={
            "infection": jaxepi.Flow("S", "I", "beta * S * I / 763", new_infection=True),
            "recovery": jaxepi.Flow("I", "R", "gamma * I"),
        },
    )
    assert jaxepi.load(tmp_path / "sir.toml").to_dict() == declared.to_dict()


def test_the_sample_of_format_1_is_still_read(study):
    sections = jaxepi.load(study).to_dict()
    assert sections["start_date"] == datetime.date(2020, 3, 1)
    assert sections["parameters"]["β"] == 0.03 and sections["parameters"]["opening"] == 20
    assert sections["parameters"]["contacts"]["values"] == [[12.5, 3], [2.25, 6]]
    assert sections["initial"]["S"]["values"] == [6000, 4000]  # the file has the other order
    assert sections["series"]["mobility"] == {"times": [0, 14, 60], "values": [1, 0.6, 0.85], "interpolation": "linear"}
    read, plans = check_study(str(study))
    assert (read.title, read.seed, list(plans)) == ("Two ages", 7, ["simulation"])
    assert set(read.inputs.hashes()) == {"format-1.toml", "contacts.csv", "population.csv", "mobility.csv"}


def test_the_sample_that_asks_for_every_step_is_still_read():
    plans = check_study(str(SAMPLES / "format-1-steps.toml"))[1]
    assert list(plans) == ["calibration", "simulation", "analysis", "policy", "stochastic"]


@pytest.mark.parametrize("name", [*jaxepi.models.catalogue(), "sample"])
def test_an_exported_model_loads_to_an_equal_one(study, name):
    model = jaxepi.load(study) if name == "sample" else jaxepi.models.get(name)
    study.write_text(as_study(model, 'A "title" \\ β'), encoding="utf-8")
    assert jaxepi.load(study).to_dict() == model.to_dict()
    assert read_study(study).title == 'A "title" \\ β'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_study_saved_on_another_system_reads_the_same(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_text('title = "Grippe à Genève"\n' + SIR, encoding=encoding, newline=newline)
    study = read_study(tmp_path / "a.toml")
    assert (study.title, study.model.parameters) == ("Grippe à Genève", {"beta": 1.5, "gamma": 0.5})


@pytest.mark.parametrize(
    ("old", "new", "line", "fix"),
    [
        ("gamma * I", "gama * I", 12, "Did you mean 'gamma'?"),
        ("gamma = 0.5\n", "", 11, "to [parameters]"),
        ('to = "R"', 'too = "R"', 12, "Did you mean 'to'?"),
        ("[flows]", "[flow]", 10, "Did you mean 'flows'?"),
        ("[parameters]", "", 2, "such as [parameters]"),
        ("gamma * I", "gamma * (I", 12, "Is a `)`"),
        ("R = 0\n", 'R = 0\n[define]\na = "b"\nb = "a"\n', 10, "cycle"),
        ("[parameters]", "format = 2\nnovel = 1\n[parameters]", 1, "Upgrade jaxepi"),
        ("[parameters]", "seed = 1.5\n[parameters]", 1, "a whole number"),
        ("R = 0\n", 'R = 0\n[labels]\nI = "ill"\n"total(recovry)" = "well"\n', 11, "Did you mean 'recovery'?"),
        ("[parameters]", "start_date = 2020-01-01\nsimulate.until = 1e9\n[parameters]", 2, "years 1 to 9999"),
        ("beta = 1.5", "beta = 1,5", 2, "decimal point"),
        ("beta = 1.5", "beta = .5", 2, "a digit on each side"),
        ("beta = 1.5", "beta: 1.5", 2, "name = value"),
        ("beta = 1.5", "beta = 3/14", 2, "in quotes"),
        ("beta = 1.5", "gamma = 1.5", 3, "stands twice"),
        ('"gamma * I"', "“gamma * I”", 12, "curly quotes"),
        ('"gamma * I"', "gamma * I", 12, "in quotes"),
        ("= true", "= True", 11, "lower case"),
        ("R = 0\n", "R = 0\n[simulate]\nuntill = 3\n", 10, "Did you mean 'until'?"),
        ("R = 0\n", "R = 0\n[simulate]\ntimes = [0, 5, 2]\n", 10, "2 follows 5. Sort them"),
        ("R = 0\n", "R = 0\n[simulate]\nuntil = 2020-01-01\n", 10, "`start_date`"),
        ("R = 0\n", "R = 0\n[simulate]\nsince = -5\n", 9, "Set `t0`"),
        ("R = 0\n", 'R = 0\n[simulate]\nshow = ["II"]\n', 10, "Did you mean 'I'?"),
        ("R = 0\n", 'R = 0\n[simulate]\nsolver = "tsit"\n', 10, "Did you mean 'tsit5'?"),
        ("R = 0\n", "R = 0\n[simulate]\nset = { bta = 1 }\n", 10, "Did you mean 'beta'?"),
        ("R = 0\n", 'R = 0\n[[data]]\nfile = "a"\n[[data]]\nfil = "b"\n', 12, "Did you mean 'file'?"),
        ("R = 0\n", 'R = 0\n[series]\nm = { file = "sir.tom", time = "t" }\n', 10, "Did you mean 'sir.toml'?"),
    ],
)
def test_a_slip_is_told_with_its_file_line_and_fix(tmp_path, old, new, line, fix):
    (tmp_path / "sir.toml").write_text(SIR.replace(old, new), encoding="utf-8")
    with pytest.raises(jaxepi.InputError) as error:
        check_study(str(tmp_path / "sir.toml"))
    assert f"sir.toml, line {line}: " in str(error.value) and fix in str(error.value)


def test_names_in_any_alphabet_need_no_quotes(tmp_path):
    text = 'title = "a, β = 1"\nparameters = { β = 2, γ_1 = 3 }\n'
    text += '[initial]\n Ä\xa0=\xa01 # ö = 2\n[equations]\nÄ = "β - γ_1"'
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    study = read_study(tmp_path / "a.toml")
    assert (study.title, study.model.parameters) == ("a, β = 1", {"β": 2, "γ_1": 3})
    assert study.model.compartments == ("Ä",)


@pytest.mark.parametrize(
    "text",
    [
        "12.5,3\n2.25,6\n",
        "12.5 3\n2.25 6\n",
        "young,old\n12.5,3\n2.25,6\n",
        "V1,V2\n12.5,3\n2.25,6\n",
        '"old"\t"young"\n"old"\t6\t2.25\n"young"\t3\t12.5\n',
        ",OLD,Young\nyoung,3,12.5\nold,6,2.25\n",
        "Contacts a day;;\n\nage;young;old\nyoung;12,5;3\nold;2,25;6\nTotal;14,75;9\nSource: a survey\n",
        "old,age,young\n3,young,12.5\n6,old,2.25\n",
        "age,old,young\n,per day,per day\nyoung,3,12.5\nold,6,2.25\n",
        "age,young,old,Total\nyoung,12.5,3,15.5\nold,2.25,6,8.25\n",
        "age,people,c_old,c_young\nold,4000,6,2.25\nyoung,6000,3,12.5\n",
        "age,young (daily),old (daily)\nold,2.25,6\nyoung,12.5,3\n",
        '"","young","old"\n"1",12.5,3\n"2",2.25,6\n',
        '"","V1","V2"\n"1",12.5,3\n"2",2.25,6\n',
        ",0,1\n0,12.5,3\n1,2.25,6\n",
    ],
)
def test_a_matrix_keeps_its_orientation_however_it_is_laid_out(study, text):
    (study.parent / "contacts.csv").write_text(text)
    np.testing.assert_array_equal(jaxepi.load(study).parameters["contacts"], [[12.5, 3], [2.25, 6]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n5,6\n", "3 rows of numbers for 2 groups"),
        ("1,2,3\n4,5,6\n", "3 columns of numbers for 2 groups"),
        ("age,young,old\nyoung,1,2\nolde,3,4\n", "Did you mean 'old'?"),
        ("age,young,olde\nyoung,1,2\nold,3,4\n", "Did you mean 'old'?"),
        ("age,young,old\nyoung,1,2\nyoung,3,4\n", "stands twice"),
        ("age,young,old\nyoung,1,2\nold,n/a,4\n", "line 3: 'n/a' is not a number"),
        ("1.250;2\n3;4\n", "Set `decimal`"),
        ("old,young\n6,2.25\n3,12.5\n", "Label the rows too"),
        ("old,6,2.25\nyoung,3,12.5\n", "Label the columns too"),
        ("age,V1,V2\nold,6,2.25\nyoung,3,12.5\n", "Label the columns too"),
        ("age,c_young,c_mid,c_old\nyoung,1,2,3\nold,4,5,6\n", "'c_mid' is not a label"),
    ],
)
def test_a_doubtful_matrix_is_refused(study, text, message):
    (study.parent / "contacts.csv").write_text(text)
    with pytest.raises(jaxepi.InputError) as error:
        jaxepi.load(study)
    assert message in str(error.value) and "parameters.contacts" in str(error.value)


@pytest.mark.parametrize("text", ["age,60,20\n60,4,3\n20,2,1\n", "20,60\n1,2\n3,4\n", "1,2\n3,4\n"])
def test_labels_that_are_numbers_are_not_taken_for_contacts(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    model = 'groups.age = [20, 60]\nparameters.C = { file = "c.csv", by = ["age", "age"] }\n'
    (tmp_path / "a.toml").write_text(model + 'initial.x = 1\nequations.x = "C @ x"')
    np.testing.assert_array_equal(jaxepi.load(tmp_path / "a.toml").parameters["C"], [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("day,age,m\n0,old,2\n0,young,1\n5,young,3\n5,old,4\n", ""),
        ("day,old,young\n0,2,1\n5,4,3\n", ', values = ["old", "young"]'),
    ],
)
def test_a_series_by_group_comes_from_a_long_or_a_wide_file(tmp_path, text, options):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "m.csv").write_text(text)
    (tmp_path / "a.toml").write_text(
        'groups.age = ["young", "old"]\ninitial.x = 1\nequations.x = "m"\n'
        f"series.m = {{ file = 'in\\m.csv', time = 'day', by = 'age'{options} }}"
    )
    series = jaxepi.load(tmp_path / "a.toml").to_dict()["series"]["m"]
    assert (series["times"], series["values"]) == ([0, 5], [[1, 2], [3, 4]])


@pytest.mark.parametrize("text", ["people,age\n4000,old\n6000,young\n", "id,people,age\n1,4000,Old\n2,6000,Young\n"])
def test_labels_are_followed_in_any_column(study, text):
    (study.parent / "population.csv").write_text(text)
    assert jaxepi.load(study).to_dict()["initial"]["S"]["values"] == [6000, 4000]


def test_a_gap_in_a_series_and_a_guessed_encoding_are_reported(study):
    study.write_bytes(study.read_text("utf-8").encode("cp1253"))
    (study.parent / "mobility.csv").write_text("date,mobility\n2020-03-01,1\n2020-03-02,\n2020-03-03,2\n")
    with pytest.warns(jaxepi.JaxepiWarning) as doubts:
        assert jaxepi.load(study).to_dict()["series"]["mobility"]["times"] == [0, 2]
    assert "not UTF-8" in str(doubts[0].message) and "first at 2020-03-02" in str(doubts[1].message)


def test_data_come_from_several_files_and_only_running_totals_are_checked_for_falls(tmp_path):
    (tmp_path / "daily.csv").write_text("date,cum_beds\n2020-03-01,5\n2020-03-02,4\n")
    (tmp_path / "weekly.csv").write_text("week,deaths\n2020-W10,7\n2020-W11,6\n")
    files = '[[data]]\nfile = "daily.csv"\ntime = "date"\nvalues = "cum_beds"\n'
    (tmp_path / "a.toml").write_text(SIR + files + '[[data]]\nfile = "weekly.csv"\ntime = "week"\nvalues = "deaths"')
    with pytest.warns(jaxepi.JaxepiWarning) as doubts:
        daily, weekly = read_study(tmp_path / "a.toml").read_data(["cum_beds", "deaths"], ["deaths"])
    assert ["deaths" in str(doubt.message) for doubt in doubts] == [True]
    assert (daily["cum_beds"].tolist(), weekly["deaths"].tolist()) == ([5, 4], [7, 6])
    assert (daily.attrs.get("dated"), weekly.attrs.get("dated")) == (None, "start")
