import pytest

from wasn.errors import UsageError
from wasn.wire.names import check_name, one_line


@pytest.mark.parametrize("name", ["a", "node0", "living-room", "Pi_4.b", "küche", "台所", "रसोई", "x" * 64])
def test_ordinary_names_are_kept(name):
    assert check_name(name) == name


def test_an_accent_is_one_name_however_it_was_typed():
    assert check_name("ku\u0308che") == "küche"


@pytest.mark.parametrize(
    "name", ["", "a b", "<b>", 'a"', "a\n", "../a", ".a", "-a", "=1", "a\x1b", "a\u202e", "x" * 65]
)
def test_other_names_are_refused_in_one_printable_line(name):
    with pytest.raises(UsageError, match="letters, digits") as refusal:
        check_name(name)
    assert str(refusal.value).isprintable()


def test_free_text_becomes_one_short_line():
    assert one_line("USB\r\n\x1b[2J<mic>\n") == "USB   [2J<mic>"
    assert len(one_line("x" * 10_000)) == 200
