import pytest

from jaxcal import InputError
from jaxcal.errors import Caution
from jaxcal.inputs.published.comparators import read_comparator


@pytest.fixture
def read(save):
    return lambda text: read_comparator(save(text.replace(" / ", "\n")))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("events;n;Arm / 4;10;B", {"ARM": ["B"], "N": [10], "EVENTS": [4]}),
        ("ARM,N,EVENTS / ,10,0", {"N": [10], "EVENTS": [0]}),
        ("N,Mean,sd / 10,-1.5,2", {"N": [10], "MEAN": [-1.5], "SD": [2]}),
        (
            "trt,N,EVENTS / NA,10,4 / C,5,1 / Total,15,5",
            {"ARM": ["NA", "C"], "N": [10, 5], "EVENTS": [4, 1]},
        ),
        ("Time,Event / 2.5,Y / 0,n", {"TIME": [2.5, 0], "EVENT": [1, 0]}),
        ("AVAL,CNSR / 2,0 / 3,2", {"TIME": [2, 3], "EVENT": [1, 0]}),
        ("TRT01P,AVAL,CNSR / B,2,0", {"TIME": [2], "EVENT": [1], "ARM": ["B"]}),
        (
            "ARM,N,EVENTS / Combined,10,4 / Alone,10,1",
            {"ARM": ["Combined", "Alone"], "N": [10, 10], "EVENTS": [4, 1]},
        ),
        (
            "ARM,N,EVENTS / B,10,4 / C,5,1 / Combined,15,5",
            {"ARM": ["B", "C"], "N": [10, 5], "EVENTS": [4, 1]},
        ),
        ("ARM,TIME,STATUS / B,2,TRUE", {"TIME": [2], "EVENT": [1], "ARM": ["B"]}),
    ],
)
def test_layouts(read, text, expected):
    assert list(read(text).to_dict("list").items()) == list(expected.items())


def test_an_unused_column_gets_a_note(read):
    assert "'COHORT' is not used" in read("TIME,EVENT,COHORT / 1,1,B").attrs["notes"][0]


def test_rows_told_apart_by_an_unused_column_are_warned_of(read):
    note = read("TIME,EVENT,COHORT / 1,1,B / 2,1,C").attrs["notes"][-1]
    assert isinstance(note, Caution) and "'COHORT' ('B' and 'C')" in note


def test_one_endpoint_of_several_is_picked(save):
    path = save("PARAMCD,AVAL,CNSR\nOS,9,0\nPFS,4,0\n")
    assert read_comparator(path, "os")["TIME"].tolist() == [9]
    with pytest.raises(InputError, match="--endpoint OS"):
        read_comparator(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ARM,N,MEAN / B,10,1", "lacks SD"),
        ("N,EVENTS,MEAN,SD / 10,1,2,3", "has both"),
        ("N,EVENTS / 10,11", "at most N"),
        ("N,EVENTS / 10,0.4", "whole numbers"),
        ("N,EVENTS / 0,0", "1 or more"),
        ("N,EVENTS / 10,", "a value in every row"),
        ("N,EVENTS / 10,1 / 10,2", "does not name their arms"),
        ("ARM,N,EVENTS / B,10,1 / b,10,2", "more than one row for 'B'"),
        ("N,MEAN,SD / 10,1,-1", "not negative"),
        ("TIME,EVENT / -1,1", "not negative"),
        ("TIME,EVENT / 1,1 / 1,2", "'2' in line 3. Recode the value that is the event"),
        ("TIME,EVENT,ARM / 1,1,B / 1,0,", "each row's arm.*line 3"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(text)
