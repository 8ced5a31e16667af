// The part of the bench that works on every clock: source, sink and the stream rules.
//
// A line of stimulus.hex is: lanes, gap, stall, abort. The sample is offered `gap` cycles after the
// one before was accepted, and its result is left waiting for `stall` cycles. If `abort` is not 0,
// the sample waits until the core is empty, and its result is never taken: the core is reset that
// many cycles after it accepted the sample.
// A line of results.hex is: lanes, status, latency (0 if an earlier result held this one up).
`timescale 1ns / 1ns

module harness;
  // Explained to the user in bench.py.
  localparam LATE = 1, UNASKED = 2, UNSTABLE = 3, NOT_READY = 4, OVERRUN = 5, UNDEFINED = 6,
      EARLY = 7;

  reg [2:0] fault  /* verilator public_flat_rd */ = 0;
  reg [31:0] taken  /* verilator public_flat_rd */ = 0;
  reg finished  /* verilator public_flat_rd */ = 0;
  wire [31:0] digest  /* verilator public_flat_rd */;

  reg clk = 0, rst = 1, in_valid = 0, out_ready = 0;
  reg [`INPUT_BITS-1:0] in_lanes = 0, lanes;
  wire in_ready, out_valid;
  wire [`OUTPUT_BITS-1:0] out_lanes;
  wire [1:0] out_status;

  `CORE core (
      .clk(clk), .rst(rst), .digest(digest),
      .in_valid(in_valid), .in_ready(in_ready), .in_lanes(in_lanes),
      .out_valid(out_valid), .out_ready(out_ready), .out_lanes(out_lanes), .out_status(out_status)
  );

  integer stimulus, results;
  initial begin
    stimulus = $fopen("stimulus.hex", "r");
    results  = $fopen("results.hex", "w");
    forever #5 clk = !clk;
  end

  reg loaded = 0, exhausted = 0;  // of the source
  reg waiting = 0;  // the oldest sample's result has been seen
  reg [`OUTPUT_BITS+1:0] seen;
  reg [31:0] gap, next_stall, next_abort, abort = 0, stalled = 0, latency = 0;
  reg [31:0] now = 0, last_accepted = 0, last_taken = 0, unready = 0;
  // The samples that the core holds, in a ring.
  reg [31:0] pending = 0, oldest = 0, age;
  reg [31:0] accepted[0:`CAPACITY-1], stall[0:`CAPACITY-1];
  reg offer;

  task fail(input [2:0] rule);
    if (fault == 0) fault = rule;
  endtask

  task check_rules;
    if (^{in_ready, out_valid} === 1'bx) fail(UNDEFINED);
    else if (out_valid && ^{out_lanes, out_status} === 1'bx) fail(UNDEFINED);
    else if (out_valid && pending == 0) fail(UNASKED);
    else if (waiting && (!out_valid || {out_lanes, out_status} != seen)) fail(UNSTABLE);
    else if (pending != 0 && !out_valid && age >= `LATENCY) fail(LATE);
    else if (`CONSTANT && out_valid && age < `LATENCY) fail(EARLY);
    else if (unready >= `READY_EVERY) fail(NOT_READY);
    else if (pending == `CAPACITY && in_ready) fail(OVERRUN);
  endtask

  task sink;
    if (out_valid) begin
      if (!waiting) latency = last_taken + 1 == now ? 0 : age;
      seen = {out_lanes, out_status};
      waiting = !out_ready;
      stalled = out_ready ? 0 : stalled + 1;
      if (out_ready) begin
        $fwrite(results, "%h %h %h\n", out_lanes, out_status, latency);
        taken = taken + 1;
        last_taken = now;
        pending = pending - 1;
        oldest = (oldest + 1) % `CAPACITY;
      end
    end
  endtask

  task source;
    begin
      if (in_valid && in_ready) begin
        accepted[(oldest+pending)%`CAPACITY] = now;
        stall[(oldest+pending)%`CAPACITY] = next_stall;
        pending = pending + 1;
        {loaded, last_accepted, abort} = {1'b0, now, next_abort};
      end
      if (!loaded && !exhausted) begin
        loaded = $fscanf(stimulus, "%h %h %h %h\n", lanes, gap, next_stall, next_abort) == 4;
        exhausted = !loaded;
      end else if (gap != 0) gap = gap - 1;
    end
  endtask

  always @(posedge clk)
    if (!finished) begin
      now = now + 1;
      age = now - accepted[oldest];
      unready = !rst && !in_ready && pending < `CAPACITY ? unready + 1 : 0;
      if (rst) {pending, waiting, abort, stalled} = 0;
      else check_rules;
      if (!rst && fault == 0) begin
        sink;
        source;
      end
      offer = loaded && gap == 0 && abort == 0 && (next_abort == 0 || pending == 0);
      rst <= abort != 0 && now + 1 == last_accepted + abort;
      out_ready <= abort == 0 && (pending == 0 || stalled >= stall[oldest]);
      in_valid <= offer;
      // Other lanes between samples expose a core that reads its input after the transfer.
      if (loaded) in_lanes <= offer ? lanes : ~lanes;
      // The wait after the last result gives a doubled one the time to show.
      if (fault != 0 || exhausted && pending == 0 && now > last_taken + 4 * `LATENCY) begin
        $fclose(results);
        finished <= 1;
      end
    end
endmodule
