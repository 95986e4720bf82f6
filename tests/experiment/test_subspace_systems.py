"""Systems with a subspace mixture, from the recipe to the stored model."""

from dataclasses import replace

import numpy as np
import pytest
from tones import hypotheses, ran

import asrfx
from asrfx import InputError
from asrfx.formats.arrays_file import read_arrays, write_arrays
from asrfx.formats.model_file import read_model
from asrfx.tools.htk_systems import export_htk

SYSTEM = "systems.sub={from: tri, subspace: {gaussians: 12, passes: 10, share: %s}}"


def trained(project, share=0.5, *more):
    results = project.run(SYSTEM % share, *more, only="sub")
    [row] = (row for row in results["systems"] if row["name"] == "sub")
    return results, row, results.folder / row["model"]


def test_it_recognises_alone_and_another_share_trains_nothing_again(project):
    results, row, path = trained(project, 1)
    assert row["wer"] < 30 and read_arrays(path)[1]["format"] == 2
    assert len(read_model(path).blend.subspace.weights) > row["training"]["states"]
    heard = dict(
        line.split(maxsplit=1) for line in hypotheses(results, project.exp)["sub"].splitlines()
    )
    model = asrfx.load_model(path)
    assert model.transcribe(project.corpus / "test/test0-0.wav") == heard["test0-0"].split()
    assert {name for name, _ in ran(trained(project)[0])} == {"tune", "decode", "score"}


def test_the_search_hears_each_model_by_its_share(project):
    model = read_model(trained(project, 0.3)[2])
    frames = asrfx.Model(model).features(project.corpus / "test/test0-0.wav")
    scorer = model.acoustic.hmms.mixtures.scorer
    scores = 0.7 * scorer.log_likelihoods(scorer.expand(frames))
    scores += 0.3 * model.blend.subspace.log_likelihoods(frames)
    offsets = np.array([0, len(frames)])
    [found] = model.decoder().decode(frames, offsets, model.search)
    [plain] = replace(model, blend=None).decoder().decode(frames, offsets, model.search)

    class Given:
        def log_likelihoods(self, _):
            return scores.copy()

    given = replace(model, blend=model.blend._replace(subspace=Given(), share=1.0))
    [expected] = given.decoder().decode(frames, offsets, model.search)
    assert found.score == pytest.approx(expected.score) != plain.score


def test_it_follows_adaptation_and_mmi_and_no_number_of_jobs_changes_it(project):
    more = [
        f"systems.sub.{keys}" for keys in ("train.adaptive=true", "discriminative.iterations=1")
    ]
    _, row, path = trained(project, 0.5, *more, "decode.mllr=true")
    stored = path.read_bytes()
    project.run(SYSTEM % 0.5, *more, "decode.mllr=true", only="sub", stage="subspace", jobs=1)
    assert row["wer"] < 30 and path.read_bytes() == stored


def test_nothing_takes_the_model_and_drops_its_subspace_in_silence(project, tmp_path):
    path = trained(project)[2]
    with pytest.raises(InputError, match="subspace mixture"):
        export_htk(read_model(path), tmp_path / "htk")
    with pytest.raises(InputError, match="subspace mixture"):
        asrfx.load_model(path).to_hmmlearn("sil")
    again = project.run(f"systems.old={{model: {path}}}", only="old")
    assert any("subspace mixture is left out" in warning for warning in again["warnings"])


def test_a_damaged_subspace_is_refused(project, tmp_path):
    arrays, header = read_arrays(trained(project)[2])
    for name in (name for name in arrays if name.startswith("subspace.")):
        for spoilt in (arrays[name][:-1], np.full(arrays[name].shape, np.nan)):
            write_arrays(tmp_path / "m", arrays | {name: spoilt}, header)
            with (
                pytest.raises(InputError, match="not a consistent model"),
                np.errstate(all="ignore"),
            ):
                read_model(tmp_path / "m")


def test_little_speech_gets_fewer_gaussians_with_a_warning_and_wide_frames_are_refused(project):
    results, row, path = trained(project, 0.5, "systems.sub.subspace.gaussians=2000")
    n = len(read_model(path).blend.subspace.covariances)
    assert row["wer"] < 30 and any(f"only {n} of the 2000" in one for one in results["warnings"])
    with pytest.raises(InputError, match="up to 100 dimensions"):
        trained(project, 0.5, "systems.sub.transform={method: pca, dim: 101, splice: 15}")
