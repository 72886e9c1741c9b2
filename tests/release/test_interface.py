"""What programs written against the releases rely on. Add to these lists; never change them."""

import inspect
from pathlib import Path

import pyarrow as pa
import pytest
import typer

import bpcfast
from bpcfast.cli import app

VERSION_1 = Path(__file__).parents[1] / "data/version-1"
PINNED = VERSION_1 / "pinned"

SIGNATURES = {
    "binarize": "captures, scale=1, *, reference=None",
    "count_flips": "templates, bits, *, threads=None",
    "read_image": "path",
    "locate": "template, frame, hint=None",
    "load_key": "path",
    "load_model": "path",
    "calibrate": "templates, originals, fakes=None, strategy='auto', order='ad', miss_rate=None, "
    "false_accept_rate=None, *, fake_templates=None, mu=None, nu=None, k=None, "
    "match_histograms=None, locate=False, hint=None, threads=None",
    "calibrate_files": "templates, originals, fakes=None, *, key=None, fuse=False, pair_by=None, "
    "encoding=None",
    "verify_files": "model, captures, templates=None, *, key=None, output=None, resume=False, "
    "fuse=False, pair_by=None, encoding=None, hint=None, counts=False, scheduler=None, "
    "threads=None",
    "simulate": "items=200, size=64, *, preset='phone', forger='learnt', shots=1, scale=None, "
    "seed=0",
    "evaluate": "templates, originals, fakes",
    "evaluate_files": "templates, originals, fakes, *, key=None, fuse=False, pair_by=None",
    "Model.save": "self, path",
    "Model.verify": "self, templates, captures, *, ids=None, counts=False, locate=None, hint=None, "
    "threads=None",
    "Model.inspector": "self, template=None, *, hint=None",
    "FlipClassifier": "strategy='llr', order='ad', mu=None, nu=None, k=None",
    "FlipClassifier.fit": "self, X, y, groups=None",
    "FlipClassifier.predict": "self, X",
    "FlipClassifier.decision_function": "self, X",
    "theory.miss_probability": "p, length, gamma, log=False",
    "theory.false_accept_probability": "q, length, gamma, log=False",
    "theory.average_error": "p, q, length, gamma, log=False",
    "theory.minimal_error": "p, q, length, log=False",
    "theory.gamma_crit": "p, q",
    "theory.cross_entropy": "rate, p",
    "theory.kl_divergence": "rate, p",
    "theory.posterior_log_likelihood": "flips, length, p",
    "theory.log_likelihood_ratio": "flips, length, p, q",
    "theory.log_rho_from_gamma": "p, q, length, gamma",
    "theory.gamma_from_log_rho": "p, q, length, log_rho",
    "theory.gamma_for_level": "q, length, level",
    "theory.symbols_needed": "p, q, error, dispersion=1.0",
    "theory.shots_needed": "p, q, error, symbols, dispersion=1.0",
}

# `a/b` are names of one flag, `=` gives its default, `!` marks it required and `*` repeatable.
PAIRING = "--templates/-t --key --fuse=False --pair-by --locate=False --hint --threads"
COMMANDS = {
    "demo": "folder=bpcfast-demo",
    "calibrate": f"--originals*! --fakes* --output/-o=model.json {PAIRING} --encoding "
    "--strategy=auto --order=ad --miss-rate --false-accept-rate --mu --nu --k/-k "
    "--match-histograms/--no-match-histograms",
    "verify": f"captures*! --model/-m! --output/-o {PAIRING} --encoding --report --resume=False "
    "--counts=False --scheduler",
    "stream": "--model/-m! --templates/-t --key --arrow=False --hint",
    "report": "results! --output/-o=report.html --model/-m",
    "generate": "serials* --output/-o=templates --key --new-key --serials-from --size --dpi=600 "
    "--dots=2 --format=png",
    "pack": "templates! --output/-o=templates.arrow --threads",
    "simulate": "folder! --items/-n=200 --size=64 --preset=phone --forger* --shots=1 --scale "
    "--frames --one-template=False --format=png --seed=0 --threads",
    "evaluate": f"--originals*! --fakes*! --output/-o=evaluation {PAIRING} --train --test --seed=0 "
    "--repeats=1 --match-histograms=False",
}

# What the second release added, as further parameters and flags.
SECOND_SIGNATURES = {
    "explain": "model, template, capture, *, output=None, hint=None",
    "simulate": SIGNATURES["simulate"] + ", change=None",
    "verify_files": SIGNATURES["verify_files"] + ", expect=None",
    **{
        name: SIGNATURES[name] + ", locate=False, hint=None, threads=None"
        for name in ("calibrate_files", "evaluate_files")
    },
    "evaluate": SIGNATURES["evaluate"] + ", *, locate=False, hint=None, threads=None",
}
SECOND_COMMANDS = {
    "explain": "capture! --model/-m! --templates/-t --key --output/-o=why.png --pair-by --serial "
    "--hint",
    "verify": COMMANDS["verify"] + " --expect*",
    "stream": COMMANDS["stream"] + " --pair-by",
    "generate": COMMANDS["generate"] + " --sheet --paper=a4",
    "simulate": COMMANDS["simulate"] + " --change* --sheet --dpi=600",
}
# And the third, commit ba693fb.
_RATES = (
    "strategy='auto', order='ad', miss_rate=None, false_accept_rate=None, mu=None, nu=None, "
    "k=None, match_histograms=None"
)
_PLAN = "scores=None, train=None, test=None, seed=0, repeats=1, match_histograms=False"
THIRD_SIGNATURES = {
    "binarize": SIGNATURES["binarize"] + ", progress=False",
    "count_flips": SIGNATURES["count_flips"] + ", dtype='int64', progress=False",
    "calibrate": SIGNATURES["calibrate"] + ", progress=False",
    "calibrate_files": SECOND_SIGNATURES["calibrate_files"] + f", {_RATES}, progress=False",
    "verify_files": SECOND_SIGNATURES["verify_files"] + ", enrolled=None, progress=False",
    "evaluate": SECOND_SIGNATURES["evaluate"] + f", {_PLAN}, progress=False",
    "evaluate_files": SECOND_SIGNATURES["evaluate_files"] + f", {_PLAN}, progress=False",
    "explain": SECOND_SIGNATURES["explain"] + ", enrolled=None",
    "simulate": SECOND_SIGNATURES["simulate"] + ", press='toner', runs=1, progress=False",
    "Model.verify": SIGNATURES["Model.verify"] + ", enrolled=None, progress=False",
    "Model.enrol": "self, templates, captures, *, report=None, hint=None, threads=None, "
    "progress=False",
}
THIRD_COMMANDS = {
    "enrol": "captures*! --model/-m! --templates/-t --key --output/-o=prints.db --results "
    "--replace=False --fuse=False --pair-by --expect* --encoding --hint --threads",
    "serve": "--model/-m*! --templates/-t* --key* --pair-by --hint --journal --watch* --enrolled* "
    "--enrol* --patience=30 --host=127.0.0.1 --port=8000 --token* --verdict-token* "
    "--verdict-rate=60 --tls-certificate --tls-key --max-size=200 --max-queue=128 --threads",
    "journal": "file! --output/-o=results.parquet --model/-m",
    **{name: SECOND_COMMANDS[name] + " --enrolled" for name in ("verify", "explain", "stream")},
    "generate": SECOND_COMMANDS["generate"] + " --columns --rows --pitch --margins",
    "simulate": SECOND_COMMANDS["simulate"] + " --press=toner --runs=1",
}
CHANGES = (
    "scratch glare shake jpeg sharpening denoising lighter-tone darker-tone sharper-lens "
    "softer-lens noisier-sensor cleaner-sensor"
)

STRATEGIES = (
    "auto average reliable min-error svm hamming pll llr modelled-copy residual profile combined"
)
COLUMNS = {
    **dict.fromkeys(["id", "template", "capture", "verdict", "reason"], pa.string()),
    **dict.fromkeys(["score", "threshold", "p_value", "bit_error_rate"], pa.float64()),
    "shots": pa.int32(),
    **dict.fromkeys(["sharpness", "contrast"], pa.float64()),
}
POSE_COLUMNS = {
    "corners": pa.list_(pa.float64()),
    "pixels_per_symbol": pa.float64(),
    "match": pa.float64(),
}
COUNT_COLUMNS = dict.fromkeys(["flips", "counts"], pa.list_(pa.int64()))
EVALUATION_COLUMNS = (
    "strategy order shots k fake min_error min_error_low min_error_high test_error test_error_low "
    "test_error_high guarded_error test_originals test_fakes"
)


def picture(name):
    return bpcfast.read_image(PINNED / f"pictures/{name}.png")


def assert_takes(function, released):
    """Every call that fitted the released parameters still fits, and means the same."""
    now = inspect.signature(function).parameters
    then = inspect.signature(eval(f"lambda {released}: None")).parameters
    for position, (name, old) in enumerate(then.items()):
        assert old.default is old.empty or now[name].default == old.default, name
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert now[name].kind is old.kind and list(now)[position] == name
    for name in now.keys() - then.keys():
        assert now[name].default is not now[name].empty or now[name].kind is now[name].VAR_KEYWORD


@pytest.mark.parametrize(
    ("name", "released"),
    [*SIGNATURES.items(), *SECOND_SIGNATURES.items(), *THIRD_SIGNATURES.items()],
)
def test_functions_take_their_parameters(name, released):
    function = bpcfast
    for attribute in name.split("."):
        function = getattr(function, attribute)
    assert name.split(".")[0] in bpcfast.__all__
    assert_takes(function, released)


@pytest.mark.parametrize(
    ("command", "flags"), [*COMMANDS.items(), *SECOND_COMMANDS.items(), *THIRD_COMMANDS.items()]
)
def test_commands_take_their_flags(command, flags):
    def describe(flag):
        repeatable = flag.multiple or flag.nargs == -1
        marks = "*" * repeatable + "!" * flag.required
        default = "" if flag.default is None else f"={flag.default}"
        return "/".join(flag.opts + flag.secondary_opts) + marks + default

    now = set(map(describe, typer.main.get_command(app).commands[command].params))
    released = set(flags.split())
    assert released <= now and not any("!" in flag for flag in now - released)


def test_errors_and_warnings_keep_their_kinds():
    assert issubclass(bpcfast.BpcfastError, ValueError)
    assert issubclass(bpcfast.DriftWarning, UserWarning)
    assert isinstance(bpcfast.__version__, str)


@pytest.mark.parametrize("strategy", STRATEGIES.split())
def test_a_new_model_has_its_attributes_and_columns(prints, strategy):
    model = bpcfast.calibrate(*(array[:24] for array in prints), strategy)
    assert isinstance(model, bpcfast.Model) and model.strategy.startswith(strategy)
    assert model.shots == [1] and model.certificates == {1: model.certificate}
    assert isinstance(model.threshold, float) and len(model.fingerprint) == 64
    assert isinstance(model.skipped, tuple) and model.p.shape == model.q.shape == (512,)
    for name in ("miss_bound", "false_accept_bound", "dispersion", "score_dispersion"):
        assert getattr(model.certificate, name) > 0
    schema = model.verify(prints[0][0], prints[1][0]).schema
    assert [(field.name, field.type) for field in schema][: len(COLUMNS)] == list(COLUMNS.items())


def test_results_of_frames_have_their_columns_and_metadata():
    model = bpcfast.load_model(PINNED / "models/located.json")
    files = PINNED / "pictures/frame-original.png", PINNED / "pictures/template.png"
    schema = bpcfast.verify_files(model, *files, counts=True).schema
    for name, kind in (COLUMNS | POSE_COLUMNS | COUNT_COLUMNS).items():
        assert schema.field(name).type == kind
    keys = "version", "format_version", "model_fingerprint", "items", "left_out", "calibration"
    assert all(f"bpcfast.{key}".encode() in schema.metadata for key in keys)


def test_the_inspectors_result_and_the_pose_unpack_as_released():
    inspector = bpcfast.load_model(PINNED / "models/located.json").inspector()
    assert_takes(inspector.check, "template=None, capture=None")
    result = inspector.check(picture("template"), picture("frame-original"))
    fields = "verdict reason score threshold p_value bit_error_rate shots pose drift"
    assert tuple(result) == tuple(getattr(result, name) for name in fields.split())
    corners, pixels_per_symbol, match = pose = result.pose
    assert corners is pose.corners and corners.shape == (4, 2)
    assert (pixels_per_symbol, match) == (pose.pixels_per_symbol, pose.match)
    assert result and inspector.drift is None


def test_a_key_gives_templates_by_serial():
    key = bpcfast.load_key(VERSION_1 / "sample.key")
    assert (key.template(serial="007") == key.template(7)).all()
    assert key.template(7).shape == key.shape


def test_the_file_functions_take_the_keywords_of_the_array_functions(site):
    folders = site / "templates", site / "originals", site / "fakes"
    common = {"match_histograms": False, "locate": False, "hint": None, "threads": 1}
    unset = dict.fromkeys(["miss_rate", "false_accept_rate", "mu", "nu"])
    model = bpcfast.calibrate_files(*folders, strategy="svm", order="da", k=9, **unset, **common)
    assert model.strategy == "svm"
    plan, shares = {"seed": 1, "repeats": 1, "train": 6, "test": 5, **common}, []
    of_files = bpcfast.evaluate_files(*folders, progress=shares.append, **plan)
    arrays = [list(map(bpcfast.read_image, sorted(folder.iterdir()))) for folder in folders]
    assert bpcfast.evaluate(*arrays, **plan).table == of_files.table
    assert set(EVALUATION_COLUMNS.split()) <= set(of_files.table.column_names)
    assert sum(shares) == pytest.approx(1) and isinstance(of_files.notes, list)
    assert_takes(of_files.save, "folder")


def test_the_second_releases_results_have_their_names(model, unseen):
    template, capture = unseen[0][0], unseen[1][0]
    schema = model.verify(template, capture).schema
    assert schema.names[: len(COLUMNS) + 1] == [*COLUMNS, "left_out"]
    assert schema.field("left_out").type == pa.float64()
    assert 0 < model.certificate.power.wrong_symbols < 1
    result, figure = explanation = bpcfast.explain(model, template, capture)
    assert result is explanation.result and figure is explanation.figure
    assert len(result) == 9 and result.left_out == 0 and figure.axes


def test_the_simulator_keeps_its_changes():
    plain = bpcfast.simulate(1, 24)[1]
    for change in CHANGES.split():
        assert (bpcfast.simulate(1, 24, change=change)[1] != plain).any()


def test_the_third_releases_results_have_their_names(model, unseen):
    templates, originals = unseen[0], unseen[1]
    signatures = model.enrol(templates, originals)
    assert (signatures.shape, signatures.dtype) == ((len(templates), 512), "uint8")
    schema = model.verify(templates, originals, enrolled=signatures).schema
    kinds = [schema.field(name).type for name in ("reason_code", "grain_match", "grain_threshold")]
    assert kinds == [pa.string(), pa.float64(), pa.float64()]
    assert 0 <= model.certificate.power.photocopies <= 1 and model.certificate.groups == ()
    assert model.inspector().check(templates[0], None).reason_code == "bad_picture"
