"""A loop warns once, unless the user's filters ask for more."""

import warnings

import pytest

from fastifd._runtime.warning import warn


def loop(*messages):
    for message in messages:
        with warnings.catch_warnings():  # as pandas and xarray do, which wipes Python's own memory
            warnings.simplefilter("ignore")
        warn(message)


def seen(action, *messages):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter(action)
        loop(*messages)
    return [str(one.message) for one in caught]


FIGURES = "member 3 is off by 0.002", "member 17 is off by 4e-05", "member 3 is off by -12"


@pytest.mark.parametrize(("action", "count"), [("default", 1), ("module", 1), ("always", 3), ("ignore", 0)])
def test_messages_that_differ_in_figures_count_as_one(action, count):
    for _ in range(2):  # what was given under other filters does not count
        assert seen(action, *FIGURES) == list(FIGURES[:count])


def test_other_words_and_other_lines_warn_again():
    assert seen("default", "u1 is empty", "u2 is empty", "u1 is empty") == ["u1 is empty", "u2 is empty"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        warn("wrong")
        warn("wrong")
    assert [one.filename for one in caught] == [__file__] * 2


def test_a_filter_for_errors_raises_each_time():
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        warnings.filterwarnings("error", "member")
        for message in FIGURES:
            with pytest.raises(UserWarning, match="is off"):
                loop(message)
