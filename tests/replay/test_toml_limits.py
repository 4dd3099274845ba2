"""TOML that is past a limit is refused with the cause, and whatever only looks like it still opens."""

import tomllib

import pytest

from nav.errors import InputError
from replay.scenario.toml_files import parse_toml, parse_value, split_key
from tests.memory_cap import capped

KEY = ".".join(["a"] * 30_000)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"x = 1\n{KEY} = 1", "line 2: a key has 30,000 dotted parts"),
        (f"[{KEY}]", "30,000 dotted parts"),
        (f"[[{KEY}]]", "30,000 dotted parts"),
        (f"x = {{{KEY} = 1}}", "30,000 dotted parts"),
        (KEY, "30,000 dotted parts"),
        (" .\t".join(['"#"', "'\"'", "1"] * 100) + " = 1", "300 dotted parts"),
        ('x = """\n\\""" # \' """"\n' + KEY[:199] + " = 1", "line 3: a key has 100 dotted parts"),
        ("x = " + "[" * 30_000 + "]" * 30_000, "nested more than 32 deep"),
        ("x = " + "{a = " * 30_000 + "1" + "}" * 30_000, "nested more than 32 deep"),
        ("x = " + "{a.a.a.a = " * 10 + "1" + "}" * 10, "nested more than 32 deep"),
        ("".join(f"k{each}.{KEY[:37]} = 1\n" for each in range(10_001)), "200,020 keys"),
        ("x = " + "9" * 5000, "1,000 characters"),
    ],
    ids=lambda text: text[:24],
)
def test_toml_past_a_limit_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_toml(text, "x.toml")


@pytest.mark.parametrize(
    "text",
    [
        *(f"x = {quote}{KEY}{'[' * 99}{quote}" for quote in ('"', "'", '"""', "'''")),
        f'x = "\\" {KEY}" # it\'s {KEY}',
        f"x = '''\n'' [{KEY}]\n'''''\ny = 'C:\\'\nz = '{KEY}'",
        f'"{KEY}" = 1979-05-27T07:32:00.5',
        "x = [" + "1.5,-2.5e-3," * 2000 + "]",
        "x = [\n" + ("[" + "0.5, " * 99 + "0.5],\n") * 40 + "]",
        KEY[:63] + " = 1",
    ],
    ids=lambda text: text[:24],
)
def test_sound_toml_with_many_dots_and_brackets_opens(text):
    assert parse_toml(text, "x.toml") == tomllib.loads(text)


def test_a_setting_from_the_command_line_has_the_same_limits_and_may_be_plain_text():
    assert [parse_value(text, "--set") for text in ("[1.5]", "log.v2.csv")] == [[1.5], "log.v2.csv"]
    with pytest.raises(InputError, match="--set: its tables or arrays are nested"):
        parse_value("[" * 30_000, "--set")
    with pytest.raises(InputError, match="--set: a key has 30,000 dotted parts"):
        split_key(KEY, "--set")


def test_the_command_refuses_a_huge_key_under_a_memory_cap(edlnav, tmp_path):
    (tmp_path / "x.toml").write_text(f"format = 1\n{KEY} = 1\n")
    refusal = edlnav("run", tmp_path / "x.toml", status=2, preexec_fn=capped)
    assert "line 2: a key has 30,000 dotted parts, past the limit of 32" in refusal.stderr
