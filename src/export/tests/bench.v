// Plays the beats in beats.hex to the circuit, and prints each verdict.
module bench;
  parameter LANES = 1;
  parameter BEATS = 1;

  reg [39:0] beats[0:BEATS-1];
  reg [39:0] beat = 0;
  reg clk = 0;
  wire out_valid, out_match;
  integer index;

  appreal_nfa circuit (
      .clk(clk),
      .rst(beat[38]),
      .in_valid(beat[37]),
      .in_last(beat[36]),
      .in_keep(beat[32+:LANES]),
      .in_data(beat[0+:8*LANES]),
      .out_valid(out_valid),
      .out_match(out_match)
  );

  initial begin
    $readmemh("beats.hex", beats);
    for (index = 0; index < BEATS; index = index + 1) begin
      beat = beats[index];
      #1 clk = 1;
      #1 clk = 0;
      if (out_valid !== 1'b0) $write("%b", out_match);
    end
  end
endmodule
