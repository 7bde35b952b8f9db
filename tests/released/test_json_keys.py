"""Every JSON key that the last release printed, at any depth, is still printed."""

import pytest

from tests.tour import keys, printed_keys, released_keys


@pytest.mark.parametrize("name", sorted(released_keys().keys() - {"demo"}))  # test_installed has the demo's
def test_no_released_key_is_gone(cli, tour, name):
    outcome = cli(*tour(name), "--json")
    assert outcome.out, outcome.err
    assert released_keys()[name] - printed_keys(outcome.out) == set()


def test_keys_are_found_at_every_depth():
    assert keys({"a": [{"b": 1}, {"c": {"d": None}}], "e": [1]}) == {"a", "a[].b", "a[].c", "a[].c.d", "e"}
