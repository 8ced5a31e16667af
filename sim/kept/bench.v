// Plays script.hex, as run.py defines it, on the module `WRAPPER, and writes answers.txt.
// Results are taken at random times. A command comes at a random time after the sample before it
// was accepted, so often while that one is still in progress.

module bench;
    parameter N = 1, M = 1, ROWS = 1;
    localparam WIDTH = 1 + M + N, SET = 1, CLEAR = 2, PATIENCE = 100000;

    reg [31:0] script[0:ROWS*WIDTH-1];
    reg clk = 0, rst = 1, in_valid = 0, out_ready = 0, clear = 0, set_valid = 0;
    reg [32*N-1:0] in_lanes = 0;
    reg [32*M-1:0] set_lanes = 0;
    wire in_ready, out_valid;
    wire [32*M-1:0] out_lanes;
    wire [1:0] out_status;
    wire [31:0] digest;
    integer answers, row, i, j, answered = 0, waited = 0;

    `WRAPPER wrapper (
        .clk(clk), .rst(rst), .digest(digest),
        .clear(clear), .set_valid(set_valid), .set_lanes(set_lanes),
        .in_valid(in_valid), .in_ready(in_ready), .in_lanes(in_lanes),
        .out_valid(out_valid), .out_ready(out_ready), .out_lanes(out_lanes), .out_status(out_status)
    );

    always #1 clk = !clk;

    initial begin
        $readmemh("script.hex", script);
        answers = $fopen("answers.txt");
        @(posedge clk) rst <= 0;
        for (row = 0; row < ROWS; row = row + 1) begin
            if (script[row*WIDTH] != 0) begin
                while ($random % 16 != 0) @(posedge clk);
                for (i = 0; i < M; i = i + 1) set_lanes[32*i+:32] <= script[row*WIDTH+1+i];
                set_valid <= script[row*WIDTH] == SET;
                clear <= script[row*WIDTH] == CLEAR;
                @(posedge clk) {set_valid, clear} <= 0;
            end
            for (i = 0; i < N; i = i + 1) in_lanes[32*i+:32] <= script[row*WIDTH+1+M+i];
            in_valid <= 1;
            @(posedge clk);
            while (in_ready !== 1) @(posedge clk);
            in_valid <= 0;
        end
    end

    always @(posedge clk) begin
        out_ready <= $random;
        waited = waited + 1;
        if (!rst && out_valid && out_ready) begin
            for (j = 0; j < M; j = j + 1) $fwrite(answers, "%0d ", $signed(out_lanes[32*j+:32]));
            $fdisplay(answers, "%0d", out_status);
            answered = answered + 1;
            waited = 0;
        end
        if (answered == ROWS || waited == PATIENCE) begin
            $fclose(answers);
            $finish;
        end
    end
endmodule
