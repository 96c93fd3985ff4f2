import pytest

from doelab.course import Exercise, Printed, printed_and_recomputed


@pytest.mark.parametrize(
    ("answer", "reply"),
    [
        ([0.333, 0], "Correct."),
        ([0.3, 0], "number 1 of your answer is too small"),
        ([1 / 3, 0.1], "number 2 of your answer is too large"),
        (1 / 3, "has 2 number"),
        (None, "Replace None"),
    ],
)
def test_students_get_a_verdict(answer, reply, capsys):
    Exercise(Exercise.key_for([1 / 3, 0])).check(answer)
    assert reply in capsys.readouterr().out


def test_a_solution_that_leaves_its_key_fails():
    with pytest.raises(AssertionError, match=Exercise.key_for(3)):
        Exercise(Exercise.key_for(2)).confirm(3)


def test_rows_are_compared_to_the_printed_digits():
    table = printed_and_recomputed(
        Printed("[LF]", "<w>", "0.92, 1/3", [0.91892, 1 / 3]),
        Printed("[LF]", "v", "272/55", 144 / 35, right="144/35", note="A slip."),
    )
    html = table._repr_mimebundle_()[0]["text/html"]
    assert "&lt;w&gt;" in html and "Agrees." in html and "Differs. A slip." in html


@pytest.mark.parametrize(
    "row",
    [
        Printed("s", "q", "0.93", 0.91892),
        Printed("s", "q", "4", 4.1),
        Printed("s", "q", "1, 2", 1.0),
        Printed("s", "q", "1.0", float("nan")),
        Printed("s", "q", "a claim", 1.0),
        Printed("s", "q", "5", 4.0, right="3", note="Wrong too."),
        Printed("s", "q", "4", 4.0, right="4", note="No disagreement."),
        Printed("s", "q", "5", 4.0, right="4"),
    ],
)
def test_a_false_row_fails(row):
    with pytest.raises(AssertionError):
        printed_and_recomputed(row)
