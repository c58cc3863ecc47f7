import pytest

from jaxcal import InputError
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
        ("ARM,TIME,STATUS / B,2,TRUE", {"TIME": [2], "EVENT": [1], "ARM": ["B"]}),
    ],
)
def test_layouts(read, text, expected):
    assert list(read(text).to_dict("list").items()) == list(expected.items())


def test_an_unused_column_gets_a_note(read):
    assert "'COHORT' is not used" in read("TIME,EVENT,COHORT / 1,1,B").attrs["notes"][0]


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
        ("TIME,EVENT / 1,1 / 1,2", "'2' in line 3"),
        ("TIME,EVENT,ARM / 1,1,B / 1,0,", "each row's arm.*line 3"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(text)
