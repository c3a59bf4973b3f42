"""What a validation found."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

Verdict = Literal["passed", "failed", "skipped"]


@dataclass(frozen=True)
class Check:
    case: str
    name: str
    """`reference`, `answer`, `order`, `coverage`, or the name of a law."""
    verdict: Verdict
    detail: str
    problems: list[dict[str, Any]] = field(default_factory=list)
    """What the pricer was given, to paste and run."""
    severity: float = 0.0
    """The miss as a multiple of what is allowed; infinite where there was no number."""


@dataclass(frozen=True)
class Validation:
    pricer: str
    suite: str
    tolerance: str
    checks: list[Check]
    problems: int
    covered: int
    """How many of the problems the pricer did not decline."""

    @property
    def failures(self) -> list[Check]:
        """Worst first."""
        return sorted((check for check in self.checks if check.verdict == "failed"), key=lambda check: -check.severity)

    @property
    def passed(self) -> bool:
        return not self.failures

    def counts(self) -> dict[str, Counter[str]]:
        counts: dict[str, Counter[str]] = {}
        for check in self.checks:
            counts.setdefault(check.name, Counter())[check.verdict] += 1
        return counts

    def worst(self, most: int) -> list[Check]:
        """The worst failures, with the worst of each kind first so that one fault does not hide another."""
        failures = self.failures
        leaders = {(check.name, *_kind(check)): check for check in reversed(failures)}.values()
        firsts = {id(check) for check in leaders}
        return sorted(failures, key=lambda check: id(check) not in firsts)[:most]

    def summary(self, most: int = 5) -> str:
        lines = [
            f"{self.pricer} {'passes' if self.passed else 'FAILS'} on {self.suite} at {self.tolerance}: it covers "
            f"{self.covered} of {self.problems} problems, and fails {len(self.failures)} of "
            f"{sum(check.verdict != 'skipped' for check in self.checks)} checks."
        ]
        if unjudged := [check for check in self.checks if (check.name, check.verdict) == ("reference", "skipped")]:
            first = unjudged[0]
            lines.append(f"{len(unjudged)} of its answers went unchecked, such as on {first.case}: {first.detail}")
        for check in self.worst(most):
            lines += ["", f"{check.case}, {check.name}: {check.detail}", *(f"  {each!r}" for each in check.problems)]
        return "\n".join(lines)


def _kind(check: Check) -> list[Any]:
    return [problem.get(key) for problem in check.problems[:1] for key in ("model", "product", "exercise")]
