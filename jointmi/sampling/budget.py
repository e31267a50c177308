"""How much an automatic run may do. Work is counted from sizes, so a seed gives one result."""

from dataclasses import dataclass

# Sweeps per chain. Each phase starts short, and doubles up to its cap.
FIRST_WARMUP, FIRST_SWEEPS = 50, 100
MAX_WARMUP = 6_400
MAX_SAMPLING = 51_200
WORK = 1.2e11  # about two minutes of one core, in the nanoseconds that `Sampler.work` counts
ROWS = 10_000  # past these, the allowance grows in proportion
_WARMUP_SHARE = 0.25
_WARMUP_RECORDS = 200


@dataclass(frozen=True)
class Budget:
    """The sizes of a run, from which its caps follow."""

    sweep: float  # the work of one sweep of one chain
    chains: int
    rows: int
    quantities: int
    most_records: int

    @property
    def most_warmup(self) -> int:
        """The longest automatic warm-up."""
        sweeps = FIRST_SWEEPS
        while sweeps < MAX_WARMUP and self._warming(2 * sweeps) <= _WARMUP_SHARE * self._allowed:
            sweeps *= 2
        return sweeps

    def most_sampling(self, warmup: int) -> int:
        """Return the longest automatic sampling after a warm-up."""
        left = self._allowed - min(self._warming(warmup), _WARMUP_SHARE * self._allowed)
        sweeps = FIRST_SWEEPS
        left -= self._diagnosing(sweeps)
        while sweeps < MAX_SAMPLING:
            left -= self._diagnosing(2 * sweeps)
            if 2 * sweeps * self.chains * self.sweep > left:
                hundreds = int(left / (self.chains * self.sweep * FIRST_SWEEPS)) if left > 0 else 0
                return max(sweeps, FIRST_SWEEPS * hundreds)
            sweeps *= 2
        return sweeps

    @property
    def _allowed(self) -> float:
        return WORK * max(self.rows / ROWS, 1)

    def _warming(self, sweeps: int) -> float:
        rounds = (sweeps // FIRST_SWEEPS).bit_length()
        return sweeps * self.chains * self.sweep + rounds * self._diagnosing(_WARMUP_RECORDS) / 2

    def _diagnosing(self, sweeps: int) -> float:
        return self.quantities * (2e4 + 200 * self.chains * min(sweeps, self.most_records))
