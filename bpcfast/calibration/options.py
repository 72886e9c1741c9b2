"""What the user asks of a calibration."""

from dataclasses import dataclass, field
from numbers import Real

from bpcfast.calibration.strategies import catalogue
from bpcfast.calibration.strategies.paper_rules import RuleOptions
from bpcfast.errors import BpcfastError
from bpcfast.read_options import ReadOptions


@dataclass(frozen=True, kw_only=True)
class CalibrationOptions(RuleOptions):
    strategy: str = "auto"
    miss_rate: float | None = None
    false_accept_rate: float | None = None
    match_histograms: bool | None = None
    reading: ReadOptions = field(default_factory=ReadOptions)

    def check(self, has_fakes: bool) -> None:
        rates = [rate for rate in (self.miss_rate, self.false_accept_rate) if rate is not None]
        if len(rates) > 1:
            raise BpcfastError("give a miss rate or a false-acceptance rate: one sets the other")
        if rates and not (isinstance(rates[0], Real) and 0 < rates[0] < 1):
            raise BpcfastError(f"a rate must lie between 0 and 1 (0.01 is 1 %), not {rates[0]!r}")
        if self.false_accept_rate is not None and not has_fakes:
            raise BpcfastError("a false-acceptance rate needs fakes; give some, or a miss rate")
        if self.reading.hint is not None and not self.reading.locate:
            raise BpcfastError("a hint says where to search, so it needs --locate")
        catalogue.choose(self.strategy, self, has_fakes)
