// A small core to wrap: a counter with a step that can be trimmed, shown on a bidirectional port.
module counter (
    input  wire       clk,
    input  wire       rst_n,
    input  wire       show,
    input  wire [1:0] step,
    output wire       carry,
    input  wire [3:0] gpio_in,
    output wire [3:0] gpio_out,
    output wire       gpio_oe,
    output reg  [3:0] count
);
  always @(posedge clk or negedge rst_n)
    if (!rst_n) count <= 0;
    else if (show) count <= count + step;
    else count <= gpio_in;

  assign gpio_out = count;
  assign gpio_oe  = show;
  assign carry    = &count;
endmodule
