"""From a model to an FPGA image that is tested in the loop. No board is needed."""

import empc

plant = {"states": ["position", "speed"], "inputs": ["thrust"], "dt": 0.1, "discretize": "zoh"}
problem = empc.Problem(
    name="cart",
    plant=plant | {"A": [[0, 1], [0, 0]], "B": [0, 1], "E": [0, 1]},
    disturbance={"w_min": -0.1, "w_max": 0.1},
    cost={"Q": [10, 1], "R": 0.1},
    constraints={"x_min": [-1, -1], "x_max": [1, 1], "u_min": -2, "u_max": 2, "terminal": "lqr"},
    horizon={"prediction": 6},
)
controller = empc.compile(problem)
print(controller, controller([0.1, 0]), sep="\n")
assert controller.simulate(x0=[0.7, 0], steps=60).passed

controller.write("cart")
assert controller.verify().passed
print(controller.bitstream("icebreaker", clock=12).path)
assert controller.hil("sim", board="icebreaker").passed
