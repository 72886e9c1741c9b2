import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpcfast import BpcfastError, load_model
from bpcfast.scoring import model_file


def test_a_saved_model_gives_the_same_table(model, site, unseen, tmp_path):
    loaded = load_model(site / "model.json")
    assert loaded.verify(*unseen[:2]).equals(model.verify(*unseen[:2]), check_metadata=True)
    assert loaded.certificate == model.certificate
    reformatted = json.dumps(
        json.loads((site / "model.json").read_text()), indent=4, sort_keys=True
    )
    (tmp_path / "m.json").write_text(reformatted, "utf-16")
    assert load_model(tmp_path / "m.json").fingerprint == model.fingerprint


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[:500], "not JSON"),
        (lambda text: "[]", "not a bpcfast model"),
        (lambda text: text.replace('"format_version": 4', '"format_version": 5'), "newer"),
        (lambda text: text.replace('"threshold": ', '"threshold": 9'), "fingerprint"),
    ],
)
def test_damaged_and_newer_models(site, tmp_path, edit, message):
    (tmp_path / "m.json").write_text(edit((site / "model.json").read_text()))
    with pytest.raises(BpcfastError, match=message):
        load_model(tmp_path / "m.json")


@given(st.data())
@settings(max_examples=50)
def test_any_edit_is_refused_or_safe_even_with_a_fresh_fingerprint(
    model, unseen, tmp_path_factory, data
):
    node = body = json.loads(json.dumps(model_file.describe(model.parameters)))
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 4))):
            break
        node = node[key]
    value = data.draw(
        st.sampled_from(["delete", None, [], {}, "x", -1, 10**6, float("nan"), [[1]]])
    )
    node[key] = value
    if value == "delete":
        del node[key]
    envelope = {
        "format": "bpcfast model",
        "format_version": 3,
        "fingerprint": model_file.digest(body),
    }
    path = tmp_path_factory.getbasetemp() / "edited.json"
    path.write_text(json.dumps(envelope | body))
    try:
        edited = load_model(path)
    except BpcfastError as error:
        assert "damaged" in str(error)
    else:
        assert edited.verify(unseen[0][0], unseen[1][0]).num_rows == 1
