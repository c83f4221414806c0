import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fe2fft.io.output.spreadsheet import history_csv, to_csv


def rows_of(text, delimiter=","):
    stream = io.StringIO(text.removeprefix("\ufeff"), newline="")
    return list(csv.reader(stream, delimiter=delimiter))


def test_numbers_keep_their_digits_and_signs():
    text = to_csv(["a", "b", "c", "d"], [[-1 / 3, 2, None, float("nan")]])
    assert rows_of(text)[1] == [repr(-1 / 3), "2", "", ""]


@pytest.mark.parametrize("name", ["top", 'a,"b"', "Träger", "y=10", "a-b;c"])
def test_ordinary_names_come_back(name):
    assert rows_of(to_csv([name], [[name]])) == [[name], [name]]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.text(alphabet='=+-@;\t\r\n "a1', min_size=1, max_size=6))
def test_no_name_starts_a_formula_whatever_the_list_separator(name):
    text = to_csv(["step", name], [[name, 1]])
    assert len(text.splitlines()) == 2
    for delimiter in ",;\t":
        cells = [cell for row in rows_of(text, delimiter) for cell in row]
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_history_has_a_row_a_step_and_a_column_a_number():
    steps = [{"cuts": n, "reactions": {"top": {"y": -n / 2}}, "residuals": [1.0]} for n in (1, 2)]
    assert rows_of(history_csv(steps)) == [
        ["step", "cuts", "reactions.top.y"],
        ["1", "1", "-0.5"],
        ["2", "2", "-1.0"],
    ]
