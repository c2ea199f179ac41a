"""The kinds of problem fall into families. The Snakefile reads them, so nothing is imported."""

FURTHER_UNKNOWNS = ("kernel", "interaction", "terminal_cost", "diffusion", "metric_factor")
CORRELATED_NOISE = (
    "blur in time",
    "blur in space",
    "blur in both",
    "blur in 2D",
    "autoregressive noise",
)
OTHER_NOISE = ("white noise", "flicker", "outliers")
BROKEN_SENSORS = ("dead cell", "hot cell", "background", "clipping", "growing mass")
EMPTY_PLACES = ("empty tails", "tall obstacle")
LITTLE_GIVEN = ("snapshots", "no weights", "sealed rooms")
PAIRS = (
    "obstacle and metric",
    "obstacle and kernel",
    "obstacle and interaction",
    "obstacle and terminal_cost",
    "obstacle and diffusion",
)
OTHER_SOLVERS = ("finer grid", "finer grid in 2D", "upwind scheme")
HIDDEN_COSTS = ("hidden kernel", "hidden diffusion", "hidden terminal_cost")

FAMILIES = {
    "obstacles and metrics": ("right",),
    "further unknowns": FURTHER_UNKNOWNS,
    "pairs": PAIRS,
    "correlated noise": CORRELATED_NOISE,
    "other noise": OTHER_NOISE,
    "broken sensors": BROKEN_SENSORS,
    "empty places": EMPTY_PLACES,
    "little given": LITTLE_GIVEN,
    "other solvers": OTHER_SOLVERS,
    "wrong models": ("wrong", *HIDDEN_COSTS),
}
FAMILY_OF = {kind: family for family, kinds in FAMILIES.items() for kind in kinds}
KINDS = tuple(FAMILY_OF)
