"""A calibrated model, as users hold it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError
from bpcfast.imaging.sources import Arrays, Source
from bpcfast.progress import Progress, Wanted
from bpcfast.public import public
from bpcfast.read_options import Hint, ReadOptions
from bpcfast.scoring import model_file, results
from bpcfast.scoring.certificate import Certificate
from bpcfast.scoring.deciding.judge import next_steps
from bpcfast.scoring.inspector import Inspector
from bpcfast.scoring.measuring.measurements import Measurements, measure
from bpcfast.scoring.parameters import Parameters

_BATCH_PIXELS = 1 << 26  # bounds the copy that a strided or non-byte input needs
_BATCH_ITEMS = 1024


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
        return list(self.parameters.judges)

    @property
    def certificates(self) -> dict[int, Certificate]:
        return {shots: judge.certificate for shots, judge in self.parameters.judges.items()}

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
        preprocessing = self.parameters.preprocessing
        preprocessing.check_request(locate, hint)
        source, options = Arrays(templates, captures), ReadOptions(hint=hint, threads=threads)
        total = len(source.shots)
        nothing = pa.nulls(total, pa.string())
        names = results.Names(id=_ids(ids, total), template=nothing, capture=nothing)
        step = int(np.clip(_BATCH_PIXELS // np.prod(preprocessing.capture_shape), 16, _BATCH_ITEMS))
        batches = [range(k, min(k + step, total)) for k in range(0, total or 1, step)]
        judged = []
        with Progress(progress).stage("Verifying", total) as advance:
            for items in batches:
                judged.append(judge_items(self, source, items, options, counts))
                advance(len(items))
        return results.finished_table(names, pa.concat_tables(judged), self.metadata)


def _ids(given: Sequence[Any] | None, total: int) -> pa.Array:
    if given is None:
        return pa.array(np.arange(total)).cast(pa.string())
    ids = results.strings([str(name) for name in given])
    if not len(ids) == len(ids.unique()) == total:
        raise BpcfastError(f"ids must be {total} different names, one per item")
    return ids


def measure_and_decide(
    model: Model, source: Source, items: range, options: ReadOptions
) -> Measurements:
    """The one path, for some items of any source."""
    steps = functools.partial(next_steps, model.parameters.judges)
    return measure(source, items, model.parameters.preprocessing, options, steps)


def judge_items(
    model: Model, source: Source, items: range, options: ReadOptions, counts: bool
) -> pa.Table:
    measurements = measure_and_decide(model, source, items, options)
    shots = source.shots[items.start : items.stop]
    return results.judged_table(model.parameters.judges, measurements, shots, counts)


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
