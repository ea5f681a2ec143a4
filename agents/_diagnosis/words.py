"""A diagnosis as a table and a few sentences."""

import textwrap

from agents._diagnosis import Findings
from agents._tracks.true_values import ValueErrors
from baselines._shared import percent, table
from baselines.scoring import Diagnosis

_LEAST_REGRET = 1e-5  # about the oracle's error at later beliefs


def report(findings: Findings) -> str:
    found = findings.diagnosis
    parts = [
        ("All", found.regret, found.stderr),
        ("Replacing too early", found.too_early, found.too_early_stderr),
        ("Replacing too late", found.too_late, found.too_late_stderr),
    ]
    for count, part in enumerate(zip(found.by_failures, found.by_failures_stderr, strict=True)):
        parts.append((_when(found, count).capitalize(), *part))
    rows = [(name, percent(regret), percent(stderr)) for name, regret, stderr in parts]
    blocks = table(("Steps", "Regret", "Standard error"), rows), _fill(summary(found))
    truth = _critic(findings) if findings.values is None else _values(findings.values)
    return "\n\n".join([*blocks, truth])


def summary(found: Diagnosis) -> str:
    if found.regret < _LEAST_REGRET:
        return "The agent is as good as optimal: its regret is below 0.001%."
    side, lost = max(("early", found.too_early), ("late", found.too_late), key=lambda x: x[1])
    worst = int(found.by_failures.argmax())
    return (
        f"The agent loses {percent(found.regret)} more than the optimal policy. Replacing too "
        f"{side} causes {lost / found.regret:.0%} of that, and the largest part by failures, "
        f"{found.by_failures[worst] / found.regret:.0%}, is lost {_when(found, worst)}."
    )


def _when(found: Diagnosis, count: int) -> str:
    if count == 0:
        return "before any failure"
    more = " or more" if count == len(found.by_failures) - 1 else ""
    return f"after {count}{more} {'failures' if count > 1 else 'failure'}"


def _critic(findings: Findings) -> str:
    if (gap := findings.critic) is None:
        return _fill(f"The critic is not compared: {findings.no_critic}.")
    parts = [
        ("True risk, without noise", gap.true_risk),
        ("Gap to the critic: bias", gap.bias),
        (f"- due to {gap.differs_by}", gap.by_design),
        ("- the rest", gap.bias - gap.by_design),
        ("Gap to the critic: root mean square", gap.rmse),
    ]
    rows = [(name, f"{value:#.4g}", f"{value / gap.true_risk:z.2%}") for name, value in parts]
    error = f" ± {gap.by_design_stderr:.2g}" if gap.by_design_stderr else ""
    excuse = (
        "So its gap to the true risk is not all error: a perfect critic would have a bias of "
        f"{gap.by_design:#.3g}{error}. "
    )
    told = (
        f"The critic estimates {gap.estimates}. {excuse if gap.by_design else ''}"
        "A positive bias is pessimistic. At the worst belief that any episode can reach, the true "
        f"risk has a relative error of {gap.true_risk_error:.0e}."
    )
    headers = "Mean over the agent's visits", "Cost", "Share"
    return f"{_fill(told)}\n\n{table(headers, rows)}"


def _values(found: ValueErrors) -> str:
    rows = [
        ("The optimal values", f"{found.q_start_optimal:#.4g}", percent(found.q_error_optimal)),
        ("Its own true values", f"{found.q_start_own:#.4g}", percent(found.q_error_own)),
    ]
    told = (
        f"The agent values the start at {found.q_start:#.4g}. Each error below is the mean size of "
        "the gap at the actions that it takes, as a share of the true value. Its own true values "
        "are sampled, and their noise adds to that error."
    )
    return f"{_fill(told)}\n\n{table(('Compared with', 'At the start', 'Error'), rows)}"


def _fill(text: str) -> str:
    return textwrap.fill(text, 96)
