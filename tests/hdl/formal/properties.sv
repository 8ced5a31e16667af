// The stream rules and the latency bound of `random_core`, for any inputs and resets.
module properties (
    input clk, rst, in_valid, out_ready,
    input [`INPUT_BITS-1:0] in_lanes
);
  wire in_ready, out_valid;
  wire [31:0] out_lanes, digest;
  wire [1:0] out_status;

  // One bit for each sample that is younger than the latency; the others are counted as due.
  reg [`LATENCY-1:1] young = 0;
  reg [7:0] due = 0, held = 0;
  reg waiting = 0;
  reg [33:0] offered;
  wire accepted = in_valid && in_ready, taken = out_valid && out_ready;

  always @(posedge clk) begin
    young <= {young, accepted};
    due <= due + young[`LATENCY-1] - taken;
    held <= held + accepted - taken;
    waiting <= out_valid && !out_ready;
    offered <= {out_lanes, out_status};
    if (rst || `CAPACITY == 1 && taken) {young, due, held, waiting} <= 0;
  end

  always @* begin
    not_late : assert (due == 0 || out_valid);
    not_early : assert (!`CONSTANT || due != 0 || !out_valid);
    asked_for : assert (held != 0 || !out_valid);
    stable : assert (!waiting || out_valid && {out_lanes, out_status} == offered);
    within_capacity : assert (held <= `CAPACITY);
    ready_with_room : assert (in_ready == (held < `CAPACITY));
  end

  // Invariants, which are proved too. They make the rules provable by induction.
`ifdef PIPELINED
  wire [`LATENCY-3:0] occupied;
  wire [`QUEUE_BITS-1:0] samples_held, head, tail, queued = tail - head;
  always @* begin
    assert (occupied == young[`LATENCY-2:1]);
    assert (samples_held == held);
    assert (queued + out_valid == due + young[`LATENCY-1]);
    assert (held == due + $countones(young));
  end
`else
  wire start_law, start_status, multiply_tests_plane, add_tests_plane,
      multiply_applies_law, add_applies_law, shift_applies_law, clamp_applies_law,
      law_done, status_done;
  // A core of several levels starts the law's walk in the cycle that accepts the sample.
  wire walking = start_law && !accepted || start_status || multiply_tests_plane || add_tests_plane ||
      multiply_applies_law || add_applies_law || shift_applies_law || clamp_applies_law;
  always @* begin
    assert (!(walking && (in_ready || out_valid)));
    assert (!(in_ready && (law_done || status_done)));
    assert (held == due + $countones(young));
  end
`endif

  random_core core (.*);
endmodule
