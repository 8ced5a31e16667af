"""The observer and the converters."""

from tests.remedies.problems import BANK, CART, LAG, without
from tests.support.remedies import Row, undone
from tests.support.tables import changed

OBSERVED = CART | {"observer": {"sensors": ["position"]}}
SENSED = LAG | {"observer": {"sensors": ["x1"]}}
COUNTED = LAG | {"io": {"u1": {"counts": [0, 255], "range": [-1, 1]}}}
READ = LAG | {"io": {"x1": {"counts": [0, 255], "range": [-1, 1]}}}
TWICE = changed(SENSED, {"plant.C": 2, "observer.sensors": ["x1", "y1"]})
LOADED = changed(
    SENSED, {"plant.F": [[1, 2]], "preview.d_min": [-0.1] * 2, "preview.d_max": [0.1] * 2}
)
UNLIMITED = changed(SENSED, without("constraints.u_min", "constraints.u_max"))
ROBUST = changed(SENSED, {"disturbance.noise": 0.01, "constraints.terminal": "lqr"})

ROWS = [
    undone(
        OBSERVED,
        {"observer.sensors": ["place"]},
        "observer.sensors: 'place' is not a state",
        "Choose among",
    ),
    Row(
        OBSERVED,
        {"observer.sensors": ["speed"]},
        "observer.sensors: the plant is not detectable: no sensor shows its mode at the pole 1, "
        "which does not decay and lies mostly in position",
        {"Add a sensor that sees position": {"observer.sensors": ["speed", "position"]}},
    ),
    Row(
        OBSERVED,
        {"observer.disturbance": "output"},
        "observer.disturbance: with its disturbances the plant is not detectable",
        {
            'Try "input"': {"observer.disturbance": "input"},
            "estimate fewer": without("observer.disturbance"),
        },
    ),
    Row(
        LOADED,
        {"observer.estimated": ["d1", "d2"]},
        "observer.estimated: with its disturbances the plant is not detectable",
        {"Estimate fewer": {"observer.estimated": ["d1"]}},
    ),
    undone(
        OBSERVED,
        {"observer.gain": [3, 0]},
        "observer.gain: the estimate does not converge",
        "remove it",
    ),
    undone(
        OBSERVED,
        {"observer.process_noise": [1, 0]},
        "observer.process_noise: no Kalman",
        "above zero",
    ),
    Row(
        SENSED,
        {"observer.gain": 0.5, "observer.sensor_noise": 1},
        "observer.sensor_noise: has no effect",
        {"Remove sensor_noise": without("observer.sensor_noise")},
    ),
    Row(
        TWICE,
        {"observer.disturbance": "output"},
        'observer.disturbance: "output" needs sensors that are independent',
        {
            'Write "input"': {"observer.disturbance": "input"},
            "leave out": {"observer.sensors": ["x1"]},
        },
    ),
    Row(
        UNLIMITED,
        {"observer.disturbance": "input"},
        "observer.disturbance_min: is missing, and u1 has no range",
        {"Give it": {"observer.disturbance_min": -1, "observer.disturbance_max": 1}},
    ),
    Row(
        ROBUST,
        {"observer.disturbance": "output"},
        "disturbance.robust: cannot be combined with an estimated output disturbance",
        {"false": {"disturbance.robust": False, "constraints.terminal": "none"}},
    ),
    undone(
        ROBUST,
        {"disturbance.sensor_error": {"u1": 0.1}},
        "disturbance.sensor_error: 'u1' is not a signal that the controller measures",
        "Choose among",
    ),
    undone(COUNTED, {"io.u1.range": [0, 1e-320]}, "io.u1.range: is too narrow", "Widen it"),
    undone(READ, {"io.x1.range": [100, 200]}, "io.x1.range: lies outside", "plant's units"),
    undone(COUNTED, {"io.u1.counts": [3, 3]}, "io.u1.counts: has 3 twice", "two different"),
    undone(COUNTED, {"io.u1.counts": [0, 2**31]}, "io.u1.counts: has more than 24", "lowest bits"),
    undone(
        COUNTED, {"io.u1.range": [0, 1]}, "io.u1.range: does not cover the limits", "between them"
    ),
    Row(
        COUNTED,
        {"io.u1.range": [-1000, 1000]},
        "io.u1.counts: no two counts lie within",
        {"finer converter": {"io.u1.counts": [0, 2**20]}},
    ),
    undone(
        COUNTED, {"io.u2": COUNTED["io"]["u1"]}, "io.u2: is not a signal", "Choose among x1 and u1"
    ),
    undone(
        BANK,
        {"observer": {"sensors": ["lateral_error"]}},
        "observer: cannot be combined",
        "Remove one",
    ),
]
