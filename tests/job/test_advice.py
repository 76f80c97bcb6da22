"""Each refusal about a layout or a missing column is followed, and the job then runs."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch import InputError
from raysearch.problem import Problem
from tests.helpers import forms
from tests.helpers.jobs import example_job, simulate

PLAYERS = ["A", "B"]
WIDE, LONG = forms.wide_markets(12, PLAYERS), forms.long_markets(12, PLAYERS)
COUNTS, BRACKETS, BIDS = forms.counted_markets(30), forms.bracket_data(30), forms.double_bounded(30)
LABELS = pd.DataFrame({"band": ["under 1", "1 to 2", "2 or more"] * 4})
CHOICES = forms.choices(9)
PICKS = forms.wide_choices(CHOICES).assign(pick=list("xyz") * 3)
GAME, BRACKET = {"name": "entry", "players": PLAYERS}, {"name": "bracket"}
IN_ROWS = GAME | {"market": "market", "firm": "firm"}
CHOICE = {"name": "consideration", "attributes": ["price"], "taste_shocks": True}
PICK = CHOICE | {"attributes": ["price_{alternative}"], "chosen": "pick"}
AIRLINE = example_job("airline")["model"]

# Each has a model, its data, and the keys that the refusal must name. A key set to None is removed.
CHANGED_KEYS = {
    "a number as entry": (GAME | {"players": 3, "entered": "firms"}, COUNTS, {"number": "firms"}),
    "a number, unnamed": (GAME | {"players": 3}, COUNTS, {"number": "firms"}),
    "too few players": (forms.COUNTED | {"players": 2}, COUNTS, {"players": 3}),
    "outlets as entry": (GAME, WIDE.assign(A=2, B=3), {"outlets": 3}),
    "more outlets": (GAME | {"outlets": 2}, WIDE.assign(B=3), {"outlets": 3}),
    "long markets as wide": (GAME, LONG, {"market": "market", "firm": "firm"}),
    "one column of entry": (GAME | {"entered": "entered"}, LONG, {"market": "market", "firm": "firm"}),
    "wide markets as long": (IN_ROWS, WIDE, {"market": None, "firm": None}),
    "entry with a prefix": (GAME, WIDE.rename(columns={"A": "in_A", "B": "in_B"}), {"entered": "in_{player}"}),
    "another name for entry": (IN_ROWS, LONG.rename(columns={"entered": "y"}), {"entered": "y"}),
    "players' columns in long data": (
        IN_ROWS | {"players": {"A": {"entered": "entered"}, "B": {}}},
        LONG,
        {"entered": "entered", "players": PLAYERS},
    ),
    "an unlisted firm": (IN_ROWS, forms.long_markets(12, list("ABC")), {"players": list("ABC")}),
    "an absent firm": (IN_ROWS | {"players": list("ABC")}, LONG, {"players": PLAYERS}),
    "other names for the ends": (BRACKET, BRACKETS.rename(columns={"lower": "from"}), {"lower": "from"}),
    "labels, unnamed": (BRACKET, LABELS, {"label": "band"}),
    "labels as ends": (BRACKET | {"lower": "band", "upper": "band"}, LABELS, {"label": "band"}),
    "an unclear label": (BRACKET | {"label": "band"}, LABELS.replace("2 or more", "top"), {"read_as": {"top": "2+"}}),
    "refusals": (BRACKET | {"cut_points": forms.CUTS}, forms.declining(BRACKETS, 1), {"nonresponse": True}),
    "a bracketed outcome": ({"name": "interval", "outcome": ["lower", "upper"]}, BRACKETS, BRACKET),
    "an open covariate": ({"name": "interval", "outcome": "a", "least": -9}, BRACKETS, {"greatest": 9}),
    "wide choices as long": (CHOICE | {"chosen": "pick"}, PICKS, {"attributes": ["price_{alternative}"]}),
    "another name for people": (CHOICE, CHOICES.rename(columns={"individual": "id"}), {"individual": "id"}),
    "the choice, unnamed": (PICK | {"chosen": "chosen"}, PICKS, {"chosen": "pick"}),
    "a column like an attribute": (
        PICK | {"attributes": ["price_{alternative}", "size_{alternative}"]},
        PICKS.assign(size_x=1, size_y=2, size_z=4, price_index=1),
        {"alternatives": list("xyz")},
    ),
    "a name for nothing": (PICK, PICKS.replace("z", "stay"), {"outside_option": True, "outside_name": "stay"}),
    "nothing chosen": (CHOICE, CHOICES.assign(chosen=0), {"outside_option": True}),
    "long tasks": (CHOICE, forms.choices(4, 2), {"task": "task"}),
    "wide tasks": (PICK | {"individual": "individual"}, forms.wide_choices(forms.choices(4, 2)), {"task": "task"}),
    "unnamed constants": (PICK | {"constants": True}, PICKS, {"alternatives": list("xyz")}),
    "an unlisted alternative": (CHOICE | {"alternatives": ["x", "y"]}, CHOICES, {"alternatives": list("xyz")}),
    "small menus": (PICK | {"kappa": 4}, PICKS, {"kappa": 3}),
    "another name for markets": (AIRLINE, simulate("airline", 8).rename(columns={"market": "od"}), {"market": "od"}),
}
# Each has a model, its data, words of the advice, and the model or the data that follow it.
OTHER_ADVICE = {
    "a mistyped column": (GAME | {"common": ["sise"]}, WIDE, "Did you mean 'size'", GAME | {"common": ["size"]}),
    "a covariate by player": (
        GAME | {"common": ["presence"]},
        WIDE,
        "has {player} where each player's goes",
        GAME | {"common": ["presence_{player}"]},
    ),
    "a placeholder in long data": (
        IN_ROWS | {"common": ["presence_{player}"]},
        LONG,
        "name that one column",
        IN_ROWS | {"common": ["presence"]},
    ),
    "long choices as wide": (PICK | {"chosen": "chosen"}, CHOICES, "remove {alternative} from the names", CHOICE),
    "a repeated firm": (IN_ROWS, pd.concat([LONG, LONG[:1]]), "Keep one row for each pair", LONG),
    "a number that varies": (
        IN_ROWS | {"number": "n"},
        LONG.assign(n=np.arange(24) // 12),
        "number in each of its rows",
        LONG.assign(n=1),
    ),
    "the second bid alone": (
        forms.DOUBLE_BOUNDED | {"cut_points": ["bid", "bid_down"]},
        BIDS,
        "both bids that might have followed",
        forms.DOUBLE_BOUNDED,
    ),
    "refusals beside a code": (
        BRACKET | {"top_code": 1.5},
        forms.declining(forms.bracket_data(30, report="top"), 0.5),
        "Remove the codes",
        BRACKET,
    ),
}


def refusal(model, data):
    with pytest.raises(InputError) as refused:
        Problem({"model": model}, data)
    return str(refused.value)


def runs(model, data):
    job = {"model": model, "test": {"statistic": "moments", "draws": 19}}
    return 0 < raysearch.test(job, data=data).p_value <= 1


@pytest.mark.parametrize("name", CHANGED_KEYS)
def test_setting_the_keys_that_a_refusal_names_makes_the_job_run(name):
    model, data, keys = CHANGED_KEYS[name]
    said = refusal(model, data)
    assert all(f"model.{key}" in said for key in keys), said
    for key, value in re.findall(r'[Ss]et model\.(\w+) = ("[^"]*"|true|\d+)', said):
        assert tomllib.loads(f"value = {value}")["value"] == keys.get(key) or key not in keys
    mended = {key: value for key, value in (model | keys).items() if value is not None}
    assert runs(keys if "name" in keys else mended, data)


@pytest.mark.parametrize("name", OTHER_ADVICE)
def test_doing_what_a_refusal_says_makes_the_job_run(name):
    model, data, advice, mended = OTHER_ADVICE[name]
    assert advice in refusal(model, data)
    assert runs(mended, data) if isinstance(mended, dict) else runs(model, mended)
