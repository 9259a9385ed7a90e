from dataclasses import replace
from pathlib import Path

import pytest

import cvaropt as co
from cvaropt.cli import generators
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.scenarios import Historical, MonteCarlo, NormalMixture, load_recipe
from cvaropt.scenarios.recipes import NAMED

ROOT = Path(__file__).parents[2]
HEAD = 'format = "cvaropt-scenarios/1"\n'


@pytest.mark.parametrize("path", sorted(ROOT.glob("scenarios/*.toml")), ids=lambda path: path.stem)
def test_shipped_recipes_give_a_risk_like_history(path):
    returns, weights = co.data.demo_returns().iloc[:, :3], [1 / 3] * 3
    scenarios = replace(load_recipe(path), horizon=1).generate(returns)
    assert co.risk.cvar(scenarios, weights) == pytest.approx(co.risk.cvar(returns, weights), 0.4)
    assert path.name in (path.parent / "README.md").read_text()


def test_a_version_1_recipe_opens():
    scenarios = load_recipe(ROOT / "tests/samples/scenarios-1.toml").generate()
    assert scenarios.mean().to_dict() == pytest.approx({"Stocks": 0.004, "Bonds": 0.0037}, abs=7e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('generator = "normal"', "states no format"),
        (HEAD + "size = 5", "generator: this key is required"),
        (HEAD + 'generator = "mixtur"\ncomponents = 2', "Did you mean 'mixture'"),
        (HEAD + 'generator = "normal"\nsiez = 5', "Did you mean 'size'"),
        (HEAD + 'generator = "historical"\nsize = 5', "unknown key 'size'"),
        (HEAD + 'generator = "normal"\nsize = true', "size must be a whole number"),
        (HEAD + 'generator = "factor"\nfactors = [["A"], "B"]', "factors"),
        (
            HEAD + 'generator = "normal"\n[moments]\nassets = ["A", "B", "C"]\nvolatility = 0.1\n'
            "correlation = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]",
            "eigenvalue -0.8",
        ),
    ],
)
def test_faults_name_the_file_and_the_cause(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(co.InputError, match=f"mine.toml.*{message}"):
        load_recipe(tmp_path / "mine.toml")


def test_options_override_a_name_or_a_recipe():
    assert ScenarioOptions(seed=3, window=9).generator() == Historical(window=9)
    assert ScenarioOptions("normal", horizon=5).generator() == MonteCarlo(horizon=5)
    options = ScenarioOptions(str(ROOT / "scenarios/two-regimes.toml"), size=9, seed=1)
    assert options.generator() == NormalMixture(components=2, size=9, seed=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (ScenarioOptions("studentt"), "Did you mean 'student-t'"),
        (ScenarioOptions("absent.toml"), "Cannot read absent.toml"),
        (ScenarioOptions(size=5), "simulates none"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(co.InputError, match=message):
        options.generator()


def test_a_wrong_name_is_answered_with_every_name():
    with pytest.raises(co.InputError) as refusal:
        generators.ScenarioOptions("nonesuch").generator()
    assert [name for name in NAMED if name not in str(refusal.value)] == []
