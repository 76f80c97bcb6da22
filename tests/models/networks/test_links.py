"""Links as people have them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import raysearch
from raysearch import InputError
from raysearch.problem import Problem
from tests.helpers.networks import job_of

PEOPLE = pd.DataFrame({"id": [11, 12, 13, 14, 15], "x": [0.1, 0.7, -0.4, 1.5, 0.9], "y": [0, 1, 1, 0, 1]})
LINKS = pd.DataFrame({"from": [11, 12, 13], "to": [12, 13, 14]})  # 15 has none
CHAIN = np.eye(5, k=1) * [1, 1, 1, 1, 0]


def as_read(links, people=PEOPLE, **model):
    (block,) = Problem(job_of(links, **model), people).blocks
    return block.covariates.tolist(), block.network.links.toarray().tolist()


def saved(tmp_path, text, name="links.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def test_every_way_of_listing_them_reads_alike(tmp_path):
    expected = PEOPLE[["x"]].to_numpy().tolist(), (CHAIN + CHAIN.T).tolist()
    backwards = LINKS.set_axis(["to", "from"], axis="columns")
    forms = [
        LINKS,
        pd.concat([LINKS, backwards, LINKS, pd.DataFrame({"from": [15], "to": [15]})]),
        LINKS.astype(str).assign(strength=2),
        LINKS.astype(float),
        saved(tmp_path, "a;b\n11;12\n13;12\n13;14\n"),
        saved(tmp_path, "11,12\n12,13\n13,14\n", "headless.csv"),
        sparse.csr_array(CHAIN),
        sparse.dok_matrix(CHAIN + np.eye(5)),
    ]
    assert [as_read(links) for links in forms] == [expected] * len(forms)
    assert as_read(LINKS, PEOPLE[::-1]) == as_read(LINKS, PEOPLE.astype({"id": str})) == expected
    assert as_read("p" + LINKS.astype(str), PEOPLE.assign(id="p" + PEOPLE.id.astype(str))) == expected
    assert as_read(LINKS, directed=True)[1] == CHAIN.tolist()


def test_ids_may_start_anew_in_each_group():
    people = pd.concat([PEOPLE.assign(school="a"), PEOPLE.assign(school="b")], ignore_index=True)
    links = pd.concat([LINKS.assign(school="a"), LINKS[:1].assign(school="b")])
    assert np.sum(as_read(links, people, group="school")[1], axis=1).tolist() == [1, 2, 2, 1, 0, 1, 1, 0, 0, 0]
    with pytest.raises(InputError, match=r"'id' is repeated.*give the links that column"):
        as_read(LINKS, people, group="school")


def test_a_link_to_somebody_who_is_not_in_the_data_is_refused_by_name():
    links = pd.concat([LINKS, pd.DataFrame({"from": [11], "to": [99]})])
    with pytest.raises(InputError, match=r"not in the data \('99'\), in row 3.*model.outsiders"):
        as_read(links)
    assert as_read(links, outsiders="drop") == as_read(LINKS)
    assert "1 of 4 listed links were left out" in Problem(job_of(links, outsiders="drop"), PEOPLE).table.warnings[0]


@pytest.mark.parametrize("model", [{"links": LINKS}, {"links": sparse.csr_array(CHAIN)}, {"group": "class"}])
def test_nobody_is_dropped_from_a_network_unless_the_job_says_so(model):
    people = PEOPLE.assign(x=[0.1, np.nan, 0.4, 1.5, 0.9], **{"class": 1})
    dropping = {"data": {"drop_incomplete": True}}
    with pytest.raises(InputError, match=r"would remove people from the network, in row 1 \(id = '12'\)"):
        Problem(job_of(**model) | dropping, people)
    problem = Problem(job_of(**model, outsiders="drop") | dropping, people)
    assert problem.blocks[0].network.degrees.tolist() == ([3] * 4 if "group" in model else [0, 1, 1, 0])
    assert any("1 of 5 rows were left out" in warning for warning in problem.table.warnings)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (job_of(), "Give model.links, model.group or both"),
        (job_of(LINKS, group_shock=True), "needs groups"),
        (job_of(group="id"), "No two people share"),
        (job_of(LINKS, id="person"), "no column 'person'.*model.id"),
        (job_of(LINKS + 100), "no link joins two people"),
        (job_of(LINKS[["from"]]), "has one column"),
        (job_of(CHAIN), "sparse matrix"),
        (job_of(sparse.eye_array(4)), r"shape \(4, 4\), and the data have 5 rows"),
        (job_of(sparse.eye_array(5)), "joins no two people"),
        (job_of("nowhere.csv"), "no file .*Correct model.links"),
        (job_of(LINKS, outcome="id"), "neither 0 nor 1"),
        (job_of(LINKS) | {"test": {"statistic": "transport"}}, "Use test.statistic = 'moments'"),
        (job_of(LINKS) | {"estimate": {"weights": "id"}}, "Remove estimate.weights"),
        (job_of(LINKS) | {"estimate": {"cluster": "id"}}, "parts people who are linked"),
        ({"model": {"name": "interval"}, "selection": "least"}, "is for games on a network"),
    ],
)
def test_a_refusal_names_its_cause_and_a_fix(job, message):
    with pytest.raises(InputError, match=message):
        raysearch.test(job, data=PEOPLE, workers=1)
