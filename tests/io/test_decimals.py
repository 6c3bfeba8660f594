import numpy as np
import pytest

from renderer.core.problems import FormatError
from renderer.io.decimals import parse_table
from renderer.io.rows import parse_rows, parse_words, word_bounds

PLAIN = ["1.5"] * 999


@pytest.mark.parametrize("style", ["%.6f", "%.0f", "%.9f", "%g", "%.13g", "mixed"])
def test_floats_have_the_bits_that_python_gives(style):
    rng = np.random.default_rng(0)
    values = rng.normal(size=6000) * 10.0 ** rng.integers(-5, 6, 6000)
    styles = rng.choice(["%d", "%.3f", "%.11f", "%.1f", "%r"], 6000, p=[0.3, 0.3, 0.2, 0.1, 0.1]).tolist()
    words = [(each if style == "mixed" else style) % value for each, value in zip(styles, values.tolist(), strict=True)]
    words += [".5", "-.25", "7.", "+3", "-0.000", "1E3", "inf", "999999999999999", "9007199254740993", "00000000001"]
    assert parse_rows(" ".join(words).encode()).values.tobytes() == np.array(list(map(float, words))).tobytes()


def test_integers_of_any_length_are_exact():
    values = [sign * (10**digits - 7) for digits in range(1, 18) for sign in (1, -1)] * 9
    text = " ".join(map(str, values)).encode()
    assert parse_words(text, *word_bounds(text), np.int64).tolist() == values


@pytest.mark.parametrize(
    "word", ["-", ".", "-.", "1.2.3", "1-2", "--1", "1x", "x.5", "+.x", "1.:", "12345678x.5", "\xb9"]
)
def test_a_bad_word_among_many_good_ones_is_named(word):
    with pytest.raises(FormatError, match="is not a number"):
        parse_rows(" ".join([*PLAIN, word, *PLAIN]).encode())


def test_lines_that_only_average_the_same_length_keep_their_own():
    assert parse_rows(b"1 2 3\n4\n5 6\n").sizes.tolist() == [3, 1, 2]
    assert parse_rows(b"1\n2 3 4\n5 6\n").sizes.tolist() == [1, 3, 2]


@pytest.mark.parametrize("decimals", [1, 6, 8, 9])
@pytest.mark.parametrize("largest", [1, 1e3, 1e12])
def test_floats_with_one_count_of_decimals_have_the_bits_that_python_gives(decimals, largest):
    values = np.random.default_rng(0).uniform(-1, 1, 3000) * np.resize([largest, *[1] * 9], 3000)
    words = [f"{value:.{decimals}f}" for value in [*values, -0.0]] + ["-." + "5" * decimals, "+1." + "0" * decimals]
    assert parse_rows(" ".join(words).encode()).values.tobytes() == np.array(list(map(float, words))).tobytes()


@pytest.mark.parametrize("line", ["%d %d %d\n", "  %d//%d\t%d \n"])
@pytest.mark.parametrize("digits", [1, 4, 5, 8])
def test_a_table_of_integers_is_read_by_its_layout(line, digits):
    rng = np.random.default_rng(0)
    values = rng.integers(0, 10 ** rng.integers(1, digits + 1, (200, 3)))
    assert np.array_equal(parse_table((line * 200 % tuple(values.ravel())).encode()), values.T)


@pytest.mark.parametrize(
    "line", [b"4 5 6", b" 5 ", b"  6", b" 5/6", b" 5", b" 5 6 7", b" -5 6", b" 5 6x", b" 5 6.", b" 5 123456789", b""]
)
def test_a_line_of_another_layout_is_not_taken_for_a_row_of_the_table(line):
    assert parse_table(b" 1 2\n" + line + b"\n 3 4\n") is None
