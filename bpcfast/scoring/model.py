"""A calibrated model."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from bpcfast.atomic import PathLike
from bpcfast.errors import BpcfastError
from bpcfast.scoring import results
from bpcfast.scoring.certificate import Certificate
from bpcfast.scoring.drift import Baseline
from bpcfast.scoring.observation import Hint, Recipe, observe, observe_stack
from bpcfast.scoring.rule import Rule
from bpcfast.scoring.sources import Arrays, Source

if TYPE_CHECKING:
    from bpcfast.scoring.inspector import Inspector

_BATCH_PIXELS = 1 << 26  # bounds the copy that a strided or non-byte input needs
_BATCH_ITEMS = 1024


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """All that a verdict needs. Get one from `calibrate` or `load_model`; it never changes."""

    recipe: Recipe
    rules: dict[int, Rule]  # by number of shots
    baseline: Baseline
    p: np.ndarray  # the originals' codebook
    q: np.ndarray | None  # the fakes', if there were any
    skipped: tuple[str, ...] = field(default=())  # what calibration left out; not saved

    @property
    def shots(self) -> list[int]:
        """The numbers of shots an item may have."""
        return list(self.rules)

    @property
    def certificates(self) -> dict[int, Certificate]:
        return {shots: rule.certificate for shots, rule in self.rules.items()}

    @property
    def certificate(self) -> Certificate:
        """The certificate for single shots."""
        return self.rules[min(self.rules)].certificate

    @property
    def strategy(self) -> str:
        return self.certificate.strategy

    @property
    def threshold(self) -> float:
        return self.certificate.threshold

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of everything that bears on a verdict."""
        from bpcfast.scoring import model_file

        return model_file.digest(model_file.describe(self))

    @functools.cached_property
    def metadata(self) -> dict[str, str]:
        return results.metadata(self)

    def __repr__(self) -> str:
        height, width = self.recipe.shape
        return f"<bpcfast.Model {self.strategy}, {width}x{height}, {self.fingerprint[:12]}>"

    def save(self, path: PathLike) -> None:
        """Write the model as JSON. An earlier file stays whole if that fails."""
        from bpcfast.scoring import model_file

        model_file.save(self, path)

    def inspector(self, template: ArrayLike | None = None, *, hint: Hint = None) -> "Inspector":
        """A warmed-up checker of single items, which may hold the line's template and pose."""
        from bpcfast.scoring.inspector import Inspector

        return Inspector(self, template, hint)

    def require_geometry(self, locate: bool | None, hint: Hint) -> None:
        """Calibration and verification must resample alike, so the model decides."""
        if locate is False and self.recipe.locate:
            raise BpcfastError("this model was calibrated on located frames, and must locate")
        if (locate or hint is not None) and not self.recipe.locate:
            raise BpcfastError(
                "this model was calibrated on aligned crops, and its threshold does not hold for "
                "located frames. Calibrate on frames with --locate."
            )
        if hint is not None:
            from bpcfast.imaging.locate import parse_hint

            parse_hint(hint)

    def judge(
        self, source: Source, items: range, hint: Hint, counts: bool, threads: int | None = 1
    ) -> pa.Table:
        """The verdicts on some items of any source, without their labels."""
        seen, part = None, slice(items.start, items.stop)
        if isinstance(source, Arrays) and source.stack is not None:
            templates = source.templates if len(source.templates) == 1 else source.templates[part]
            seen = observe_stack(templates, source.stack[part], self.recipe, threads)
        seen = seen or observe(source, items, self.recipe, hint, threads)
        return results.verdicts(self, seen, source.shots[part], counts)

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
    ) -> pa.Table:
        """Judge captures in memory, and return a table with a row an item.

        `templates` is (N, H, W), or one (H, W) for all. `captures` is (N, H*s, W*s), or
        (N, shots, H*s, W*s), with or without a last axis of colours; or a list, whose items may
        differ in size and in their number of shots. A model calibrated with `locate` takes whole
        frames, and a `hint` for them. `counts` adds the 512 flips and occurrences.
        """
        self.require_geometry(locate, hint)
        source = Arrays(templates, captures)
        total = len(source.shots)
        names = pa.array(np.arange(total)).cast(pa.string())
        if ids is not None:
            names = results.strings([str(name) for name in ids])
            if not len(names) == len(names.unique()) == total:
                raise BpcfastError(f"ids must be {total} different names, one an item")
        pixels = self.recipe.shape[0] * self.recipe.shape[1] * self.recipe.scale**2
        step = int(np.clip(_BATCH_PIXELS // pixels, 16, _BATCH_ITEMS))
        batches = [range(k, min(k + step, total)) for k in range(0, total or 1, step)]
        judged = pa.concat_tables(self.judge(source, b, hint, counts, threads) for b in batches)
        nothing = pa.nulls(total, pa.string())
        return results.labelled(self, judged, [names, nothing, nothing])
