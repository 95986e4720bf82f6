"""The second promise: what a release stored opens whole."""

import json
import shutil
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
from release import stored
from release.losses import lost, unexcused

import asrfx
from asrfx.report.write import write_report


@pytest.fixture(scope="module")
def written(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    answer = release.ask("stored.py", folder)
    assert list(answer["models"]) == stored.KINDS
    results = json.loads((folder / "exp/tones/results.json").read_text())
    return SimpleNamespace(folder=folder, corpus=folder / "corpus", results=results, **answer)


def contents(path):
    """A model file, read without asrfx."""
    with zipfile.ZipFile(path) as archive, np.load(path) as arrays:
        header = json.loads(archive.read("header.json"))
        del header["format"]
        return header | {name: arrays[name].tolist() for name in arrays if name != "header.json"}


@pytest.mark.parametrize("kind", stored.KINDS)
def test_a_model_loses_nothing_and_gives_the_same_answers(kind, written, tmp_path):
    old = written.models[kind]
    path = written.folder / old["path"]
    asrfx.load_model(path).save(tmp_path / "again")
    assert list(lost(contents(path), contents(tmp_path / "again"))) == []

    new = stored.answers(path, written.corpus)
    assert all(old["words"]) and new["words"] == old["words"]
    assert new["phones"] == old["phones"]
    np.testing.assert_allclose(new["scores"], old["scores"], atol=0.01)
    np.testing.assert_allclose(new["features"], old["features"], atol=0.001)


def test_a_report_is_made_from_the_results_alone(written, tmp_path):
    write_report(written.results, tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "Triphones help" in page
    for row in written.results["systems"]:
        assert row["name"] in page and f"{row['wer']:.2f}" in page


def test_a_run_in_the_same_folder_gives_every_key_of_the_results(written, tmp_path):
    folder = shutil.copytree(written.folder, tmp_path / "copy")
    asrfx.run(folder / "tones.yaml", exp=folder / "exp", jobs=1, quiet=True)
    old, new = written.results, json.loads((folder / "exp/tones/results.json").read_text())
    assert unexcused(lost(old | {"stages": []}, new, values=False)) == []
    assert old["stages"][0].keys() <= new["stages"][0].keys()
    assert [row["name"] for row in new["systems"]] == [row["name"] for row in old["systems"]]


def test_what_programs_read_keeps_its_keys(written):
    assert list(lost(written.returned, stored.returned(written.corpus), values=False)) == []
