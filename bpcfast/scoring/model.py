"""A calibrated model, as users hold it."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError
from bpcfast.imaging.sources import Arrays
from bpcfast.progress import Progress, Wanted
from bpcfast.public import public, warn
from bpcfast.read_options import Hint, ReadOptions
from bpcfast.scoring import model_file, results
from bpcfast.scoring.bare_scores import bare_scores, only_to_score
from bpcfast.scoring.certificate import Certificate
from bpcfast.scoring.enrolment import signature
from bpcfast.scoring.enrolment.grains import BATCH, Grains, take_grains
from bpcfast.scoring.inspector import Inspector
from bpcfast.scoring.judging import judge
from bpcfast.scoring.measuring.preprocessing import Preprocessing
from bpcfast.scoring.parameters import Parameters

_BATCH_PIXELS = 1 << 26  # bounds the copy that a strided or non-byte input needs


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """All that a verdict needs. Get one from `calibrate` or `load_model`; it never changes.

    Attributes
    ----------
    certificate : Certificate
        What the threshold for single shots achieves. `certificates` has each number of shots.
    strategy : str
    threshold : float
        For single shots. An item whose score is above it is not genuine.
    shots : list of int
        The numbers of shots that an item may have.
    p, q : (512,) array
        The codebooks of the originals and of the fakes; `q` is None if there were none.
    fingerprint : str
        A digest of everything that bears on a verdict.
    skipped : tuple of str
        The items that calibration left out, and why. They are not saved.

    Examples
    --------
    >>> model = bpcfast.calibrate(*bpcfast.simulate(40), strategy="llr")
    >>> model.strategy, model.shots, model.p.shape
    ('llr', [1], (512,))
    """

    parameters: Parameters
    skipped: tuple[str, ...] = ()

    @property
    def p(self) -> np.ndarray:
        return self.parameters.p

    @property
    def q(self) -> np.ndarray | None:
        return self.parameters.q

    @property
    def shots(self) -> list[int]:
        return list(self.parameters.rules)

    @property
    def certificates(self) -> dict[int, Certificate]:
        return dict(self.parameters.certificates)

    @property
    def certificate(self) -> Certificate:
        return self.certificates[min(self.shots)]

    @property
    def strategy(self) -> str:
        return self.certificate.strategy

    @property
    def threshold(self) -> float:
        return self.certificate.threshold

    @functools.cached_property
    def fingerprint(self) -> str:
        return model_file.digest(model_file.describe(self.parameters))

    @functools.cached_property
    def metadata(self) -> dict[str, str]:
        return results.metadata(self.parameters, self.fingerprint)

    def __repr__(self) -> str:
        height, width = self.parameters.preprocessing.shape
        return f"<bpcfast.Model {self.strategy}, {width}x{height}, {self.fingerprint[:12]}>"

    def _repr_html_(self) -> str:
        return self.certificate._repr_html_()

    @public
    def save(self, path: PathLike) -> None:
        """Write the model as JSON, for `load_model`.

        Parameters
        ----------
        path : path
            An earlier file stays whole if the writing fails.

        Examples
        --------
        >>> bpcfast.calibrate(*bpcfast.simulate(40)).save("line-3.json")
        """
        model_file.save(self.parameters, path)

    @public
    def inspector(self, template: ArrayLike | None = None, *, hint: Hint = None) -> Inspector:
        """Make a checker of single items, compiled and warm when this returns.

        Parameters
        ----------
        template : (H, W) array, optional
            The template of every item, if the line has only one.
        hint : sequence of float or Pose, optional
            Where to search each frame first; see `locate`.

        Returns
        -------
        Inspector
            Call its `check` for each item.

        Examples
        --------
        >>> templates, originals, _ = bpcfast.simulate(41)
        >>> model = bpcfast.calibrate(templates[:40], originals[:40])
        >>> model.inspector(templates[40]).check(originals[40]).verdict
        'genuine'
        """
        return Inspector(self.parameters, template, hint)

    @public
    def verify(
        self,
        templates: ArrayLike,
        captures: ArrayLike | Sequence[ArrayLike],
        *,
        ids: Sequence[Any] | None = None,
        enrolled: ArrayLike | None = None,
        counts: bool = False,
        locate: bool | None = None,
        hint: Hint = None,
        threads: int | None = None,
        progress: Wanted = False,
    ) -> pa.Table:
        """Judge captures in memory.

        Parameters
        ----------
        templates : (N, H, W) or (H, W) array
            One for each item, or one for all; bool, 0/1 or 0/255.
        captures : (N, H*s, W*s) or (N, shots, H*s, W*s) array, or list
            Grey, or with a last axis of colours. The items of a list may differ in size and in
            their number of shots. A model calibrated with `locate` takes whole frames.
        ids : sequence, optional
            A different name for each item. By default, its number.
        enrolled : (N, 512) array, optional
            The signatures from `Model.enrol`. Only that very print is then genuine.
        counts : bool
            Add the columns `flips` and `counts`, of 512 numbers each.
        locate : bool, optional
            Fail unless the model was calibrated alike.
        hint : sequence of float or Pose, optional
            Where to search each frame first; see `locate`.
        threads : int, optional
            By default, the available cores.
        progress : bool or callable
            As in `calibrate`.

        Returns
        -------
        pyarrow.Table
            A row for each item, with its `verdict`, `reason` and `score`.

        Examples
        --------
        >>> templates, originals, fakes = bpcfast.simulate(41)
        >>> model = bpcfast.calibrate(templates[:40], originals[:40])
        >>> model.verify(templates[40], [originals[40], fakes[40]])["verdict"].to_pylist()
        ['genuine', 'fake']
        """
        preprocessing, rules = self.parameters.preprocessing, self.parameters.rules
        preprocessing.check_request(locate, hint)
        preprocessing = preprocessing.to_count if counts else preprocessing
        source, options = Arrays(templates, captures), ReadOptions(hint=hint, threads=threads)
        total = len(source.shots)
        nothing = pa.nulls(total, pa.string())
        names = {"id": _ids(ids, total), "template": nothing, "capture": nothing}
        sealed, judged = None if enrolled is None else signature.checked(enrolled, total), []
        with Progress(progress).stage("Verifying", total) as advance:
            for items in self._batches(range(total)):
                own = None if sealed is None else sealed[items.start : items.stop]
                verdicts = judge(source, items, preprocessing, rules, options, own)
                judged.append(results.as_table(verdicts, counts))
                advance(len(items))
        return results.finished_table(names, pa.concat_tables(judged), self.metadata)

    @functools.cached_property
    def _to_score(self) -> Preprocessing:
        return only_to_score(self.parameters.preprocessing, self.parameters.rules)

    @public
    def score(
        self,
        templates: ArrayLike,
        captures: ArrayLike | Sequence[ArrayLike],
        *,
        hint: Hint = None,
        threads: int | None = None,
        progress: Wanted = False,
    ) -> np.ndarray:
        """The scores alone, as fast as they can be had. **It checks nothing, and is no verdict.**

        A blurred picture, another camera or the digital template itself can score under the
        threshold. Use it to compare scores, and `Model.verify` to accept an item.

        Parameters
        ----------
        templates, captures, hint, threads, progress
            As in `Model.verify`.

        Returns
        -------
        (N,) array of float64
            Higher is more like a fake. It is the column `score` of `Model.verify`, wherever that
            takes no second look. An item that cannot be measured at all gets NaN.

        Examples
        --------
        >>> templates, originals, fakes = bpcfast.simulate(41)
        >>> model = bpcfast.calibrate(templates[:40], originals[:40], fakes[:40], "llr")
        >>> original, fake = model.score(templates[40], [originals[40], fakes[40]])
        >>> bool(original < fake)
        True
        """
        preprocessing, rules = self._to_score, self.parameters.rules
        preprocessing.check_request(None, hint)
        source, options = Arrays(templates, captures), ReadOptions(hint=hint, threads=threads)
        scores = np.empty(len(source.shots))
        with Progress(progress).stage("Scoring", len(scores)) as advance:
            for items in self._batches(range(len(scores))):
                found = bare_scores(source, items, preprocessing, rules, options)
                scores[items.start : items.stop] = found
                advance(len(items))
        return scores

    def _batches(self, items: range) -> Iterator[range]:
        """At least one, which may be empty."""
        pixels = math.prod(self.parameters.preprocessing.capture_shape)
        step = min(max(_BATCH_PIXELS // pixels, 16), BATCH)
        return (items[k : k + step] for k in range(0, len(items) or 1, step))

    @public
    def enrol(
        self,
        templates: ArrayLike,
        captures: ArrayLike | Sequence[ArrayLike],
        *,
        report: Callable[[Any], None] | None = None,
        hint: Hint = None,
        threads: int | None = None,
        progress: Wanted = False,
    ) -> np.ndarray:
        """Make a signature of each genuine print's own grain, so that no other print passes for it.

        Give many prints of a run at once: they show what all prints share, and set the threshold.
        Items that are not genuine, and grain that is too weak, come as warnings.

        Parameters
        ----------
        templates, captures, hint, threads, progress
            As in `Model.verify`. Each item must be another print. Of several shots the first is
            enrolled, and the others must match it.
        report : callable, optional
            Such as `print`. It gets the evidence on how often another print matches.

        Returns
        -------
        (N, 512) array of uint8
            For `Model.verify`. The row of an item that is not genuine is zeros, and never passes.

        Examples
        --------
        >>> templates, originals, reprints = bpcfast.simulate(60, forger="reprint")
        >>> model = bpcfast.calibrate(templates[:40], originals[:40])
        >>> signatures = model.enrol(templates[40], originals[40])
        >>> model.verify(templates[40], reprints[40])["verdict"].to_pylist()
        ['genuine']
        >>> model.verify(templates[40], reprints[40], enrolled=signatures)["verdict"].to_pylist()
        ['fake']
        """
        from bpcfast.scoring.enrolment.enroller import Enroller

        preprocessing, rules = self.parameters.preprocessing.to_enrol, self.parameters.rules
        preprocessing.check_request(None, hint)
        source, options = Arrays(templates, captures), ReadOptions(hint=hint, threads=threads)
        enroller, total = Enroller(preprocessing.grid), len(source.shots)
        sealed = np.empty((total, signature.BYTES), np.uint8)
        with Progress(progress).stage("Enrolling", total) as advance:
            for start in range(0, total, BATCH):
                together, grains = range(total)[start : start + BATCH], list[Grains]()
                for items in self._batches(together):
                    verdicts = judge(source, items, preprocessing, rules, options)
                    grains.append(take_grains(verdicts.measured, verdicts.are_genuine()))
                    advance(len(items))
                sealed[start : together.stop] = enroller.sign(Grains.joined(grains), together)
        if missing := int((sealed[:, 0] == 0).sum()):
            why = "they are not genuine, or their shots do not match"
            warn(f"{missing:,} of {total:,} items were not enrolled: {why}")
        for weakness in enroller.evidence.weaknesses():
            warn(weakness)
        if report is not None:
            report(enroller.evidence)
        return sealed


def _ids(given: Sequence[Any] | None, total: int) -> pa.Array:
    if given is None:
        return pa.array(np.arange(total)).cast(pa.string())
    ids = results.strings([str(name) for name in given])
    if not len(ids) == len(ids.unique()) == total:
        raise BpcfastError(f"ids must be {total} different names, one per item")
    return ids


@public
def load_model(path: PathLike) -> Model:
    """Read a model that `Model.save` or `bpcfast calibrate` wrote.

    Parameters
    ----------
    path : path

    Returns
    -------
    Model

    Raises
    ------
    BpcfastError
        If the file is missing, damaged, or from a newer release.

    Examples
    --------
    >>> model = bpcfast.calibrate(*bpcfast.simulate(40))
    >>> model.save("line-3.json")
    >>> bpcfast.load_model("line-3.json").fingerprint == model.fingerprint
    True
    """
    return Model(model_file.load(path))
