from hypothesis import given
from hypothesis import strategies as st

from gridveil_meter._pages import PAGE_BYTES, Pages
from tests.portable.group import Group, Home, terms

DATA = bytes(number % 251 for number in range(3 * PAGE_BYTES + 100))
PAGES = Pages([bytearray(DATA[at : at + PAGE_BYTES]) for at in range(0, len(DATA), PAGE_BYTES)])


@given(st.integers(0, len(DATA) + 600), st.integers(0, 1200))
def test_pages_slice_as_bytes_do(start, length):
    assert PAGES[start : start + length] == DATA[start : start + length]


def test_pages_have_the_length_and_items_of_their_bytes():
    assert (len(PAGES), bytes(PAGES)) == (len(DATA), DATA)


def test_keys_follow_their_members_from_page_to_page_and_only_new_ones_are_agreed():
    group = Group(18, terms(epsilon_micro=10**9, daily_budget_micro=10**12, clip_high=10))
    group.homes = [*group.homes[2:], Home("new")]
    manifest = group.manifest_bytes(2, group.manifest.terms)
    steps = [len(list(home.meter.receive("gridveil/v1/f/d/manifest", manifest))) for home in group.homes]
    # A newcomer agrees with the registrar and once for each member; the others with it and the head-end.
    assert set(steps[:-1]) == {2 * steps[-1] // 18}
    group.issue(2, group.manifest.terms)
    group.homes[0].reboot()
    group.live([5] * 17)
    assert group.open() == 85
