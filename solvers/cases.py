"""What the benchmark runs, against whom, and what counts as fast enough."""

from dataclasses import dataclass, replace

OURS = "cvaropt"
POINTS = 25
WINDOW, STEP = 1_000, 21  # of the walk-forward, in days
TRACKING, RADIUS, CVQP_LIMIT = 0.002, 1e-4, 0.3
FRONTIERS, FRONTIER_POINTS = 100, 9

SKFOLIO, SKFOLIO_HIGHS, FORTITUDO = "skfolio", "skfolio, HiGHS", "fortitudo.tech"
PEERS = (SKFOLIO, SKFOLIO_HIGHS, "Riskfolio-Lib", "PyPortfolioOpt", FORTITUDO)
# Yardsticks that run in cvaropt's own environment.
REFERENCE, PLAIN, ONE_PASS = "reference", "our plain solve", "one pass"


@dataclass(frozen=True)
class Case:
    """A job on one data set.

    `against` is the yardstick, or the rival that is fastest at the job; `others` are the rest of
    the field. `target` is the least ratio of its time to ours, and `gap` the most we may leave.
    """

    title: str
    job: str
    shape: tuple[int, int]
    against: str = ""
    target: float = 0.0
    others: tuple[str, ...] = ()
    data: str = "factors"
    plain: str = "least"  # the job of the plain solve
    seed: int = 0
    confidence: float = 0.95
    floor: float = 0.0
    cap: float = 0.2
    unequal: bool = False
    holdings: int = 0
    gap: float = 1e-7
    time_limit: float | None = None
    time_cap: float = 60.0
    shown: bool = True  # in the manual

    def rivals(self, *, every: bool) -> list[str]:
        return list(filter(None, dict.fromkeys((self.against, *(self.others if every else ())))))


REAL, MEDIUM, WIDE, HUGE = (8_312, 20), (10_000, 100), (2_500, 500), (1_000_000, 100)
_FIELD = (*PEERS, REFERENCE)


def _least(shape: tuple[int, int], against: str, target: float = 0, **rest: object) -> Case:
    return replace(Case("Least CVaR", "least", shape, against, target, _FIELD), **rest)


def _three(key: str, title: str, against: str, *targets: float) -> dict[str, Case]:
    """One job on the real set, on many scenarios and on many assets."""
    sets = (("real", REAL, "real"), ("10k", MEDIUM, "factors"), ("wide", WIDE, "factors"))
    return {
        f"{key}-{name}": Case(title, key, shape, against, target, data=data)
        for (name, shape, data), target in zip(sets, targets, strict=False)
    }


_LINEAR = {
    "real": _least(REAL, FORTITUDO, 15, data="real"),
    "tiny": _least((250, 10), FORTITUDO, 1),
    "1k": _least((1_000, 100), SKFOLIO_HIGHS),
    "10k": _least(MEDIUM, SKFOLIO_HIGHS, 50),
    "100k": _least((100_000, 100), FORTITUDO, 30),
    "wide": _least(WIDE, SKFOLIO_HIGHS, 30),
    **{
        f"1m-{seed}": _least(HUGE, ONE_PASS, 1 / 20, others=(), seed=seed, shown=not seed)
        for seed in range(5)
    },
    "10m": _least(
        (10_000_000, 100), "", title="Least CVaR, memory-mapped", others=(), time_cap=600
    ),
    "unequal": _least(
        MEDIUM,
        SKFOLIO_HIGHS,
        title="Least CVaR, unequal probabilities",
        others=(SKFOLIO, FORTITUDO, REFERENCE),
        unequal=True,
        shown=False,
    ),
    "99": _least(MEDIUM, SKFOLIO_HIGHS, title="Least CVaR at 99%", confidence=0.99, shown=False),
    "sorted": _least(MEDIUM, SKFOLIO_HIGHS, data="sorted", shown=False),
    "long-short": _least(MEDIUM, FORTITUDO, 10, title="Least CVaR, long-short", floor=-0.2),
    "independent": _least((20_000, 200), FORTITUDO, 10, data="independent", shown=False),
    "limit": Case(
        "Most return under a CVaR limit", "limit", MEDIUM, SKFOLIO_HIGHS, 30, PEERS[:4], shown=False
    ),
    "limit-cvqp": Case("Most return under a CVaR limit", "limit", MEDIUM, "cvqp", 1),
    "mandate": Case("A linear mandate", "mandate", MEDIUM, REFERENCE, 20),
    "frontier": Case("25-point CVaR frontier", "frontier", REAL, FORTITUDO, 1, _FIELD, "real"),
    **{
        key: Case(
            title,
            "frontiers",
            (10_000, 10),
            FORTITUDO,
            10,
            confidence=0.9,
            cap=1,
            unequal=unequal,
            time_cap=300,
        )
        for key, title, unequal in (
            ("frontiers", "100 nine-point frontiers", False),
            ("frontiers-unequal", "The same, unequal probabilities", True),
        )
    },
    "walk-forward": Case("Walk-forward test", "walk", REAL, SKFOLIO_HIGHS, 10, (SKFOLIO,), "real"),
}

_TRACKED = "Least CVaR under a tracking-error limit"
_SMOOTH = {
    "markowitz": Case("25-point Markowitz frontier", "markowitz", WIDE, FORTITUDO, 3, _FIELD[2:]),
    **_three("tracking", _TRACKED, PLAIN, 0, 1 / 4, 1 / 10),
    "tracking-real": Case(_TRACKED, "tracking", REAL, SKFOLIO, 40, data="real"),
    "utility": Case("Mean-variance under a CVaR limit", "utility", MEDIUM, PLAIN, 1 / 5),
    "robust": Case("Least RobustCVaR", "robust", MEDIUM, PLAIN, 1 / 5),
    "parametric": Case(
        "Most return under CVaR and normal VaR limits", "parametric", MEDIUM, PLAIN, 1 / 5
    ),
    **{
        job: Case(title, job, MEDIUM, PLAIN, 1 / 3, plain="mandate")
        for job, title in (
            ("impact", "The linear mandate with market impact"),
            ("soft", "The linear mandate with a soft limit"),
        )
    },
    **_three("budget", "CVaR risk parity", SKFOLIO, 30, 50),
    **_three("evar", "Least EVaR", SKFOLIO, 50, 50, 25),
    **_three("cdar", "Least CDaR", SKFOLIO, 30, 30, 20),
    **{
        f"cvqp-{assets}": Case(
            "cvqp's own problem", "cvqp", (10_000, assets), "cvqp", 1, data="regimes", cap=1
        )
        for assets in (500, 2_000)
    },
}

_INTEGER = {
    "holdings-real": Case(
        "Least CVaR, at most 8 holdings", "holdings", REAL, data="real", holdings=8, gap=1e-6
    ),
    **{
        f"holdings-{key}": Case(
            "Least CVaR, at most 10 holdings", "holdings", shape, holdings=10, gap=gap
        )
        for key, shape, gap in (("10k", MEDIUM, 0.02), ("wide", WIDE, 0.06))
    },
    # The seed counts windows back from the end of the real set.
    **{
        f"var-{seed}": Case(
            "Least scenario VaR", "var", (500, 20), data="real", seed=seed, gap=0.15, shown=not seed
        )
        for seed in (0, 5, 10)
    },
    # The reference programme gets ten times as long as we do.
    **{
        f"fund-{assets}": Case(
            "A UCITS fund's mandate",
            "fund",
            (2_500, assets),
            REFERENCE,
            cap=0.1,
            gap=gap,
            time_limit=seconds,
            time_cap=15 * seconds,
        )
        for assets, gap, seconds in ((100, 0.005, 3), (500, 0.02, 6))
    },
}
SOLVES = _LINEAR | _SMOOTH | _INTEGER


def _other(title: str, job: str, shape: tuple[int, int], against: str, target: float) -> Case:
    return Case(title, job, shape, against, target, shown=job in ("normal", "smoothed", "read"))


OTHER_WORK = {
    "normal": _other("Drawing normal scenarios", "normal", HUGE, "its random numbers", 1 / 2),
    "student-t": _other("Student t scenarios", "student", HUGE, "its random numbers", 1 / 2),
    "mixture": _other("Mixture scenarios", "mixture", HUGE, "its random numbers", 1 / 2),
    "smoothed": _other("Smoothed, and its solve", "smoothed", (1_000, 100), "the solve", 1 / 5),
    "components": _other("Marginal and component risk", "components", HUGE, ONE_PASS, 0),
    "decompose": _other("The same, with stand-alone and incremental", "all", HUGE, ONE_PASS, 0),
    "import": _other("import cvaropt", "import", (0, 0), "import pypfopt", 3),
    "help": _other("cvaropt --help", "help", (0, 0), "import pypfopt", 3),
    "read": _other("Reading a clean CSV", "read", (2_520, 500), "pandas.read_csv", 1 / 2),
    "read-large": _other("Reading a clean CSV", "read", (7_560, 5_000), "pandas.read_csv", 1 / 2),
    "historical": _other("Rolling historical VaR", "historical", (2_770, 1), "a loop", 10),
    "ewma": _other("Rolling EWMA VaR", "ewma", (2_770, 1), "a loop", 10),
    "options": _other("Revaluing options", "options", (100_000, 1_000), "bare NumPy", 1 / 2),
    "service": Case("10,000 solves in a row", "service", (250, 10), time_cap=300, shown=False),
}
CASES = SOLVES | OTHER_WORK
