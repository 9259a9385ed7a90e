"""What the benchmark runs, against whom, and what counts as fast enough."""

from dataclasses import dataclass, field

OURS = "cvaropt"
CAP = 0.2  # on each weight
POINTS = 25
WINDOW, STEP = 1_000, 21  # of the walk-forward, in days

# Stand-ins for a rival's name in a target.
FASTEST, FASTEST_EXACT = "the fastest", "the fastest exact"

PEERS = ("skfolio", "skfolio, HiGHS", "Riskfolio-Lib", "PyPortfolioOpt", "fortitudo.tech")
ALL = (*PEERS, "reference")


@dataclass(frozen=True)
class Case:
    """A job on one data set. `targets` gives, by rival, the least ratio of its time to ours."""

    title: str
    job: str
    shape: tuple[int, int]
    targets: dict[str, float] = field(default_factory=dict)
    rivals: tuple[str, ...] = ALL
    data: str = "factors"
    confidence: float = 0.95
    floor: float = 0.0
    unequal: bool = False
    time_cap: float = 60.0


REAL, MEDIUM, HUGE = (8_312, 20), (10_000, 100), (1_000_000, 100)
_WEIGHTED = ("skfolio", "skfolio, HiGHS", "fortitudo.tech", "reference")

SOLVES = {
    "real": Case("Least CVaR, real", "least", REAL, {FASTEST: 15}, data="real"),
    "1k": Case("Least CVaR", "least", (1_000, 100)),
    "10k": Case("Least CVaR", "least", MEDIUM, {FASTEST: 50}),
    "100k": Case("Least CVaR", "least", (100_000, 100), {FASTEST: 30}),
    "1m": Case("Least CVaR", "least", HUGE, rivals=()),
    "wide": Case("Least CVaR", "least", (2_500, 500), {FASTEST: 30}),
    "tiny": Case("Least CVaR", "least", (250, 10), {FASTEST: 1}),
    "unequal": Case(
        "Least CVaR, unequal probabilities", "least", MEDIUM, rivals=_WEIGHTED, unequal=True
    ),
    "99": Case("Least CVaR at 99%", "least", MEDIUM, confidence=0.99),
    "sorted": Case("Least CVaR, rows sorted by loss", "least", MEDIUM, data="sorted"),
    "long-short": Case("Least CVaR, long-short", "least", MEDIUM, {FASTEST: 10}, floor=-CAP),
    "independent": Case(
        "Least CVaR, independent", "least", (20_000, 200), {FASTEST: 10}, data="independent"
    ),
    "limit": Case(
        "Most return under a CVaR limit",
        "limit",
        MEDIUM,
        {FASTEST_EXACT: 30, "cvqp": 1},
        (*PEERS[:4], "cvqp", "reference"),
    ),
    "frontier": Case(
        "25-point CVaR frontier, real",
        "frontier",
        REAL,
        {"skfolio": 50, "fortitudo.tech": 1},
        data="real",
    ),
    "mandate": Case("Full mandate", "mandate", MEDIUM, {"reference": 20}, ("reference",)),
    "markowitz": Case(
        "25-point Markowitz frontier",
        "markowitz",
        (2_500, 500),
        {FASTEST: 3},
        ("skfolio", *ALL[2:]),
    ),
    "var": Case("Least scenario VaR, real", "var", (500, 20), {}, ("big-M",), "real", time_cap=90),
    "walk-forward": Case("Walk-forward, real", "walk", REAL, {FASTEST: 10}, PEERS[:2], data="real"),
    "10m": Case("Least CVaR, memory-mapped", "least", (10_000_000, 100), rivals=(), time_cap=600),
}


def _chore(title: str, job: str, shape: tuple[int, int], rival: str, target: float) -> Case:
    return Case(title, job, shape, {rival: target} if target else {}, (rival,))


CHORES = {
    "normal": _chore("Normal scenarios", "normal", HUGE, "its random numbers", 1 / 2),
    "student-t": _chore("Student t scenarios", "student", HUGE, "its random numbers", 1 / 2),
    "mixture": _chore("Mixture scenarios", "mixture", HUGE, "its random numbers", 1 / 2),
    "components": _chore("Marginal and component risk", "components", HUGE, "one pass", 0),
    "decompose": _chore("The same, with stand-alone and incremental", "all", HUGE, "one pass", 0),
    "import": _chore("import cvaropt", "import", (0, 0), "import pypfopt", 3),
    "help": _chore("cvaropt --help", "help", (0, 0), "import pypfopt", 3),
    "read": _chore("Reading a clean CSV", "read", (2_520, 500), "pandas.read_csv", 1 / 2),
    "read-large": _chore("Reading a clean CSV", "read", (7_560, 5_000), "pandas.read_csv", 1 / 2),
    "historical": _chore("Rolling historical VaR", "historical", (2_770, 1), "a loop", 10),
    "ewma": _chore("Rolling EWMA VaR", "ewma", (2_770, 1), "a loop", 10),
    "options": _chore("Revaluing options", "options", (100_000, 1_000), "bare NumPy", 1 / 2),
    "service": Case("10,000 solves in a row", "service", (250, 10), rivals=(), time_cap=300),
}
CASES = SOLVES | CHORES
