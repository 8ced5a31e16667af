"""The tables on the control, their combinations, and the limits on a problem's size."""

from math import inf

from tests.remedies.problems import CART, FAMILY, LAG, PREVIEW, RAW, ROBUST, TRACKING, without
from tests.support.remedies import AS_WRITTEN, Row, quoted, taken, undone
from tests.support.tables import changed

NO_SET = 'set constraints.terminal = "none"'
INTEGRAL = {"tracking.integral": 0.1, "tracking.integral_min": -5, "tracking.integral_max": 5}
PREVIEWED = {"plant.F": 0.1, "preview": PREVIEW["preview"]}
ANY_SET, INNER_SET = ({"constraints.terminal": kind} for kind in ("none", "control-invariant"))
RANGED = {"constraints.theta_min": -6, "constraints.theta_max": 6}
SOFT = changed(LAG, RANGED | {"soft.state": 10})


def limit(good, bad, what, fixes):
    """Raising the limit to the size in the message is one more remedy."""
    raised = {"raise the limit": taken(f"limits.{what}", r"has (\d+)")}
    return Row(good, bad, f"limits.{what}: the problem has", fixes | raised)


ROWS = [
    undone(LAG, without("cost"), "cost: is missing", "Give the tables"),
    undone(LAG, without("cost.Q"), "cost.Q: is missing", "one weight per state"),
    undone(LAG, without("cost.R"), "cost.R: is missing", "one weight per input"),
    # constraints
    Row(
        LAG,
        {"constraints.y_max": 4},
        "plant.C: is missing",
        {"Add it": {"plant.C": 1}, "bound the states": without("constraints.y_max")},
    ),
    *(
        Row(
            LAG,
            {"constraints.du_min": -1, "constraints.du_max": 1} | {key: rate},
            f"{key}: the rate limit {rate} excludes zero",
            {"du_min ≤ 0 ≤ du_max": {key: 0}},
        )
        for key, rate in [("constraints.du_min", 0.5), ("constraints.du_max", -0.5)]
    ),
    Row(
        LAG,
        {"constraints.theta_min": 5},
        "constraints.theta_min: the range of x1 lies outside its bounds",
        {"Make it overlap": {"constraints.theta_min": 4}},
    ),
    # horizon
    Row(
        LAG,
        {"horizon.blocks": [2], "horizon.control": 1},
        "horizon.blocks: cannot be combined with control",
        {"Remove one": without("horizon.blocks"), "of the two": without("horizon.control")},
    ),
    *(
        Row(
            LAG,
            {key: bad},
            f"{key}: {cause}",
            {"Shorten": {key: fix}, "leave it out": without(key)},
        )
        for key, bad, cause, fix in [
            ("horizon.control", 3, "3 is longer than the prediction horizon, 2", 1),
            ("horizon.constraint", 3, "3 is longer", 1),
            ("horizon.blocks", [2, 2], "their sum 4 is longer", [2]),
        ]
    ),
    Row(
        LAG,
        {"plant.delay": 2},
        "horizon.prediction: no move reaches the plant within 2 steps",
        {"Predict at least": taken("horizon.prediction", r"at least (\d+)")},
    ),
    Row(
        LAG,
        {"plant.delay": 1, "horizon.substeps": 2},
        "horizon.substeps: cannot be combined with a delay",
        {
            "Remove it": without("horizon.substeps"),
            "at a shorter dt": without("horizon.substeps")
            | {"plant": {"A": 0.95, "B": 0.5, "dt": 0.5, "delay": 2}, "horizon.prediction": 3},
        },
    ),
    Row(
        PREVIEW,
        {"preview.mode": "ramp", "preview.slope_max": 1, "horizon.prediction": 1},
        "preview.mode: a slope has no effect on a prediction of one step",
        {
            "Predict at least": taken("horizon.prediction", r"at least (\d+)"),
            'set preview.mode = "hold" and remove preview.slope_max': AS_WRITTEN,
        },
    ),
    # soft
    Row(
        SOFT,
        {"soft": {"linear": 1}, "constraints.terminal": "lqr"},
        "soft: makes no constraint soft",
        {
            "for state": {"soft.state": 10},
            "terminal": {"soft.terminal": 10},
            "a single bound": {"soft.x_max": 10},
            "remove the table": without("soft"),
        },
    ),
    Row(
        SOFT,
        {"soft.x_max": 0},
        "soft.x_max: must be positive, but contains 0",
        {"a positive weight": {"soft.x_max": 10}, "inf for a hard one": {"soft.x_max": inf}},
    ),
    undone(SOFT, {"soft.x_max": [1, 1]}, "soft.x_max: has length 2", "per bound in constraints"),
    Row(
        SOFT,
        {"soft.state_rows": 5},
        "soft.state_rows: softens constraints.state, which is missing",
        {"Remove it": without("soft.state_rows"), "add": {"constraints.state": {"A": 1, "b": 4}}},
    ),
    Row(
        LAG,
        {"soft.terminal": 10},
        "soft.terminal: there is no terminal set to soften",
        {"Choose one": {"constraints.terminal": "lqr"}, "remove soft": AS_WRITTEN},
    ),
    Row(
        SOFT,
        {"soft.terminal": 10},
        "soft.terminal: there is no terminal set to soften",
        {"Choose one": {"constraints.terminal": "lqr"}, "remove soft.terminal": AS_WRITTEN},
    ),
    # tracking
    Row(
        TRACKING,
        {"tracking.outputs": "volts"},
        "tracking.outputs: 'volts' is neither a state nor an output",
        {"Choose among x1": {"tracking.outputs": "x1"}},
    ),
    Row(
        TRACKING,
        {"tracking.target": "none"} | without("tracking.weight"),
        "tracking.weight: is missing",
        {"Add it": {"tracking.weight": 1}},
    ),
    Row(
        TRACKING,
        {"tracking.integral": 0.1},
        "tracking.integral_min: the integral needs a finite range",
        {"integral_min < 0 < integral_max": INTEGRAL},
    ),
    Row(
        TRACKING,
        INTEGRAL | {"tracking.integral": 0},
        "tracking.integral: is not positive definite",
        {"Make the diagonal positive": INTEGRAL},
    ),
    Row(
        TRACKING,
        INTEGRAL | without("tracking.integral"),
        "tracking.integral: is missing",
        {"Add this weight": INTEGRAL, "remove integral_min": without(*INTEGRAL)},
    ),
    Row(
        TRACKING,
        {"tracking.target": "none", "horizon.control": 1, "horizon.tail": "lqr"}
        | {"constraints.terminal": "lqr", "soft.terminal": 10},
        "constraints.terminal: the LQR needs a steady-state target",
        {
            'constraints.terminal = "none" and horizon.tail = "hold" and remove soft': AS_WRITTEN,
            'set tracking.target = "steady"': AS_WRITTEN,
        },
    ),
    *(
        Row(
            TRACKING,
            bad,
            f"constraints.terminal: {cause}",
            {'Set constraints.terminal = "lqr"': AS_WRITTEN, NO_SET: AS_WRITTEN},
        )
        for bad, cause in [
            ({"constraints.terminal": "low-complexity"}, '"low-complexity" cannot be combined'),
            (
                {"constraints.terminal": "control-invariant"} | INTEGRAL,
                '"control-invariant" cannot',
            ),
        ]
    ),
    Row(
        TRACKING,
        {"plant.C": 1, "plant.D": 1, "tracking.outputs": "y1", "tracking.terminal_weight": 2},
        "tracking.terminal_weight: cannot be combined with the LQR's terminal cost",
        {
            "Remove it": without("tracking.terminal_weight"),
            '"none"': {"cost.terminal": "none"},
            "a matrix": {"cost.terminal": 1},
        },
    ),
    # family and robust designs
    Row(
        FAMILY,
        {"constraints.terminal": "low-complexity", "cost.terminal": 2},
        'family: cannot be combined with the "low-complexity" terminal set',
        {
            "Remove family": AS_WRITTEN,
            'set constraints.terminal = "lqr"': AS_WRITTEN,
            f"{NO_SET} and remove family": AS_WRITTEN,
        },
    ),
    Row(
        TRACKING,
        {"family": FAMILY["family"], "constraints.terminal": "lqr"},
        'family: cannot be combined with the "lqr" terminal set and tracking',
        {"Remove family": AS_WRITTEN, NO_SET: AS_WRITTEN},
    ),
    Row(
        ROBUST,
        {"soft.terminal": 10},
        "disturbance.robust: cannot be combined with a soft terminal set",
        {"Set it to false": {"disturbance.robust": False}, "remove soft": AS_WRITTEN},
    ),
    Row(
        ROBUST,
        PREVIEWED | {"tracking": TRACKING["tracking"]},
        'constraints.terminal: "lqr" is robust for references alone',
        {'"control-invariant"': INNER_SET},
    ),
    Row(
        ROBUST,
        {"tracking": TRACKING["tracking"] | {"r_max": 4.9}},
        "tracking.r_max: the reference 4.9 leaves no room",
        {"between those": {"tracking.r_max": 4.7}, '"control-invariant"': INNER_SET},
    ),
    Row(
        ROBUST,
        {"tracking": TRACKING["tracking"], "disturbance.w_min": -2, "disturbance.w_max": 2},
        "constraints.terminal: no steady state leaves room",
        {
            "Widen the constraints": {"constraints.u_min": -4, "constraints.u_max": 4},
            "narrow disturbance.w_min": {"disturbance.w_min": -0.1, "disturbance.w_max": 0.1},
            f"{NO_SET} and disturbance.robust = false": AS_WRITTEN,
        },
    ),
    Row(FAMILY, {"cost.terminal": "none"}, "family: has no effect", {"Remove": without("family")}),
    *(
        Row(
            ROBUST,
            feature,
            f"disturbance.robust: cannot be combined with {words}",
            {"Set it to false": {"disturbance.robust": False}},
        )
        for feature, words in [
            (PREVIEWED | {"disturbance.plants": [{"B": 0.9}]} | ANY_SET, "measured or estimated"),
            ({"family": FAMILY["family"]}, "a family"),
            ({"horizon.substeps": 2}, "substeps"),
        ]
    ),
    # fallback
    Row(
        LAG,
        {"fallback.mode": "value"},
        "fallback.value: is missing",
        {"per": {"fallback.value": 0}},
    ),
    Row(
        LAG,
        {"fallback.value": 0},
        'fallback.value: has no effect in the mode "continue"',
        {"Remove it": without("fallback"), 'mode = "value"': {"fallback.mode": "value"}},
    ),
    Row(
        LAG,
        {"fallback": {"mode": "value", "value": 2}},
        "fallback.value: 2.0 is outside the limits of u1",
        {
            "Give a value from": taken("fallback.value", r"from (\S+)"),
            " to ": taken("fallback.value", r"to (\S+)\.$"),
        },
    ),
    Row(
        LAG,
        {"fallback": {"mode": "value", "value": [1, 1]}, "plant.B": [[1, 1]], "cost.R": [1, 1]}
        | {"constraints.u_min": [-1, -1], "constraints.u_max": [1, 1]}
        | {"constraints.input": {"A": [1, 1], "b": 1}},
        "fallback.value: violates row 1 of constraints.input",
        {"meets every row": {"fallback.value": [0.3, 0.7]}},
    ),
    Row(
        RAW,
        {"fallback.mode": "hold"},
        'fallback.mode: "hold" needs a plant',
        {
            '"continue"': {"fallback.mode": "continue"},
            '"value"': {"fallback": {"mode": "value", "value": [0, 0]}},
        },
    ),
    Row(
        CART,
        {"fallback.mode": "lqr", "cost.Q": [0, 1], "cost.terminal": "none"},
        "fallback.mode: no stabilising LQR",
        {
            "Give a positive weight": {"cost.Q": [1, 1]},
            '"continue"': {"fallback.mode": "continue"},
            '"hold"': {"fallback.mode": "hold"},
            '"value"': {"fallback": {"mode": "value", "value": 0}},
        },
    ),
    Row(
        CART,
        {"fallback.mode": "lqr", "plant.B": [1, 0], "cost.terminal": "none"},
        "fallback.mode: there is no LQR, because no input acts on a mode of speed",
        {'Choose "continue"': {"fallback.mode": "continue"}},
    ),
    # limits
    limit(CART, {"limits.parameters": 1}, "parameters", {"Use fewer states": LAG}),
    *(
        limit(
            PREVIEW,
            {"preview.mode": "steps", "horizon.prediction": 5, "limits.parameters": most},
            "parameters",
            {f'Set preview.mode = "{mode}"': AS_WRITTEN},
        )
        for most, mode in [(3, "ramp"), (2, "hold")]
    ),
    Row(
        LAG,
        {"plant.delay": 64, "horizon": {"prediction": 65, "control": 1}, "limits.parameters": 3},
        "limits.parameters: the problem has 65 parameters",
        {
            "Sample more slowly": lambda error: {
                "plant.delay": (delay := quoted(r"at most (\d+)\.$", error)),
                "horizon.prediction": delay + 1,
            }
        },
    ),
    limit(
        SOFT,
        {"limits.variables": 2},
        "variables",
        {"free moves in horizon.control": taken("horizon.control", r"at most (\d+)")},
    ),
    limit(
        LAG,
        {"limits.variables": 1, "horizon.blocks": [1, 1]},
        "variables",
        {"at most 1 free moves in horizon.blocks": {"horizon.blocks": [2]}},
    ),
    limit(
        LAG,
        {"limits.constraints": 7},
        "constraints",
        {
            "Shorten horizon.prediction": {"horizon.prediction": 1},
            "both horizon.control and": {"horizon.control": 1, "horizon.constraint": 1},
        },
    ),
    Row(
        LAG,
        {"limits.constraints": 10, "constraints.terminal": {"A": [[1]] * 11, "b": [1] * 11}},
        "limits.constraints: the problem has 11 constraints",
        {
            "fewer facets": {"constraints.terminal": {"A": 1, "b": 1}},
            "raise the limit": without("limits"),
        },
    ),
    limit(
        LAG,
        {"limits.constraints": 9, "constraints.terminal": "lqr"},
        "constraints",
        {"Shorten horizon.prediction": {"horizon.prediction": 1}},
    ),
    limit(
        RAW,
        {"limits.constraints": 3},
        "constraints",
        {"Use fewer": {"mpqp.A": [[1, 0], [-1, 0]], "mpqp.b": [1, 1]}},
    ),
    undone(
        LAG | {"settling": {"x_min": -0.1, "x_max": 0.1}},
        without("settling.x_max"),
        "settling.x_max: is missing",
        "Bound the start on both sides",
    ),
]
