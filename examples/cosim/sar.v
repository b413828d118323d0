// Successive approximation: one bit per clock, the most significant first.
module sar (
    input clk,
    input start,
    input above,            // the input is above the DAC's voltage
    output reg [5:0] code,
    output done
);
  reg [5:0] trial;
  assign done = trial == 0;

  always @(posedge clk)
    if (start) begin
      code <= 6'b100000;
      trial <= 6'b100000;
    end else if (!done) begin
      code <= (above ? code : code & ~trial) | trial >> 1;
      trial <= trial >> 1;
    end
endmodule
