from phaseless.simulation.learning import learned_on
from waveforms import Bank, compare, load_waveform
from waveforms.recipes import STANDARD


def test_the_recipe_learns_what_the_command_learns(cli, examples, tmp_path):
    cli("learn", examples / "standard.toml", "--seconds", 3, "--out", tmp_path / "w.json")
    by_command, by_recipe = load_waveform(tmp_path / "w.json"), learned_on(STANDARD, 3.0)
    assert by_recipe.current.tolist() == by_command.current.tolist()


def test_the_shipped_entry_holds_the_ripple_on_fresh_seeds():
    (row,) = compare(STANDARD.with_fields({"seed": 5000}), ["learned"], seeds=12).rows
    assert row.summary.mean("ripple_mv") < 11.4
    assert Bank().get("learned").problem["learning"]["time_s"] == 60
