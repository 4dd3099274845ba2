"""What a command prints stays text, whatever a user's file holds."""

import io
import sys

import pytest
from rich.console import Console
from rich.live import Live

from edlnav.terminal.escaping import EscapingStream


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("\x1b[2J\x9b2J\x07", r"\x1b[2J\x9b2J\x07"),
        ("failed\rok \u202eko", r"failed\rok \u202eko"),
        ("1σ\t45°\xa0高度\r\n", "1σ\t45°\xa0高度\r\n"),
    ],
)
def test_control_characters_are_spelled_out_and_other_text_is_kept(text, shown):
    terminal = io.StringIO()
    print(text, file=EscapingStream(terminal), flush=True)
    assert terminal.getvalue() == shown + "\n"


def test_the_products_own_styles_still_reach_the_terminal():
    terminal = io.StringIO()
    Console(file=EscapingStream(terminal), force_terminal=True, color_system="standard").print("[bold]ok")
    assert terminal.getvalue() == "\x1b[1mok\x1b[0m\n"


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_live_display_draws_with_its_own_codes_and_escaping_resumes_after_it(monkeypatch, stream):
    terminal = io.StringIO()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, stream, EscapingStream(terminal))
    console = Console(stderr=stream == "stderr", force_terminal=True)
    with Live("one", console=console, auto_refresh=False) as live:
        live.refresh()
        live.update("two", refresh=True)
    assert "\x1b[2Ktwo" in terminal.getvalue()
    assert r"\x1b" not in terminal.getvalue()
    print("\x1b[2J", file=getattr(sys, stream))
    assert terminal.getvalue().endswith("\\x1b[2J\n")


@pytest.mark.parametrize("line", [r'"\u001b[2J" = 1', r'computer = "\u001b[2J"'])
def test_an_escape_code_in_a_scenario_is_printed_as_text(edlnav, tmp_path, line):
    (tmp_path / "x.toml").write_text(f"format = 1\n{line}\n")
    printed = edlnav("run", tmp_path / "x.toml", status=2).stderr
    assert r"\x1b[2J" in printed
    assert "\x1b" not in printed
