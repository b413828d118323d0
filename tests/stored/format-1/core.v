module pulse (input clk, input rst_n, input [1:0] step, input hidden, output done, output reg seen);
  reg [3:0] count;
  assign done = &count;
  always @(posedge clk or negedge rst_n)
    if (!rst_n) {count, seen} <= 0;
    else {count, seen} <= {count + step, hidden ^ count[0]};
endmodule
