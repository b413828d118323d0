// A TAP that shares nothing with the generator, in the style of a designer's own. Each macro plants one bug.
module handmade (
    input        TCK, TMS, TDI, TRSTN,
`ifdef SEPARATE_ENABLE
    output       TDO_EN,
`endif
    output       TDO,
    input  [1:0] A,
    output [0:1] Y,
    inout        P,
    input        spare_mode
);
  localparam TLR = 0, RTI = 1, SDR = 2, CDR = 3, SHDR = 4, E1DR = 5, PDR = 6, E2DR = 7, UDR = 8,
             SIR = 9, CIR = 10, SHIR = 11, E1IR = 12, PIR = 13, E2IR = 14, UIR = 15;
  reg [3:0] s;
  always @(posedge TCK or negedge TRSTN)
    if (!TRSTN) s <= TLR;
    else case (s)
      TLR: s <= TMS ? TLR : RTI;
      RTI, UDR, UIR: s <= TMS ? SDR : RTI;
      SDR: s <= TMS ? SIR : CDR;
      SIR: s <= TMS ? TLR : CIR;
      CDR, SHDR: s <= TMS ? E1DR : SHDR;
      E1DR: s <= TMS ? UDR : PDR;
      PDR: s <= TMS ? E2DR : PDR;
`ifdef PAUSE_CAPTURES_AGAIN
      E2DR: s <= TMS ? UDR : CDR;
`else
      E2DR: s <= TMS ? UDR : SHDR;
`endif
      CIR, SHIR, E2IR: s <= TMS ? (s == E2IR ? UIR : E1IR) : SHIR;
      E1IR: s <= TMS ? UIR : PIR;
      PIR: s <= TMS ? E2IR : PIR;
    endcase

  reg [2:0] ir_shift, ir;
`ifdef RESET_KEEPS_EXTEST
  reg extest = 0;
  always @(negedge TCK) if (s == UIR) extest <= ir_shift == 3'b000;
`else
  wire extest = ir == 3'b000;
`endif
  wire boundary = ir == 3'b000 || ir == 3'b010, idcode = ir == 3'b001;
  always @(posedge TCK)
`ifdef WRONG_IR_CAPTURE
    if (s == CIR) ir_shift <= 3'b001;
`else
    if (s == CIR) ir_shift <= 3'b101;
`endif
    else if (s == SHIR) ir_shift <= {TDI, ir_shift[2:1]};
`ifdef IR_UPDATE_ON_RISING
  always @(posedge TCK or negedge TRSTN)
`else
  always @(negedge TCK or negedge TRSTN)
`endif
    if (!TRSTN || s == TLR) ir <= 3'b001;
    else if (s == UIR) ir <= ir_shift;

  // Cells, from TDO: A(0), A(1), Y(0), Y(1), their control, P, its control. A control cell drives with 0.
  reg [6:0] cells, held;
  reg [31:0] id;
  reg bypass;
  always @(posedge TCK)
    if (s == CDR) begin
`ifdef INPUT_CELLS_SWAPPED
      if (boundary) cells <= {1'b1, P, 1'b0, A, A[0], A[1]};
`else
      if (boundary) cells <= {1'b1, P, 1'b0, A, A};
`endif
      id <= 32'h2ABCD057 + spare_mode * 2;
`ifdef BYPASS_CAPTURES_1
      bypass <= 1;
`else
      bypass <= 0;
`endif
    end else if (s == SHDR) begin
      if (boundary) cells <= {TDI, cells[6:1]};
      id <= {TDI, id[31:1]};
      bypass <= TDI;
    end
`ifdef UPDATE_ON_RISING
  always @(posedge TCK) if (s == UDR && boundary) held <= cells;
`elsif UPDATE_ON_ENTERING
  always @(posedge TCK) if ((s == E1DR || s == E2DR) && TMS && boundary) held <= cells;
`elsif NO_UPDATE_STAGE
  always @* held = cells;
`else
  always @(negedge TCK) if (s == UDR && boundary) held <= cells;
`endif

`ifdef OUTPUT_CELLS_SWAPPED
  assign Y = !extest ? A : held[4] ? 2'bzz : {held[3], held[2]};
`else
  assign Y = !extest ? A : held[4] ? 2'bzz : {held[2], held[3]};
`endif
`ifdef INVERTED_DISABLE
  assign P = extest && held[6] ? held[5] : 1'bz;
`else
  assign P = extest && !held[6] ? held[5] : 1'bz;
`endif

  wire next = s == SHIR ? ir_shift[0] : boundary ? cells[0] : idcode ? id[0] : bypass;
  reg out, enable;
`ifdef TDO_ON_RISING
  always @* out = next;
`else
  always @(negedge TCK) out <= next;
`endif
  always @(negedge TCK or negedge TRSTN)
    if (!TRSTN) enable <= 0;
    else enable <= s == SHIR || s == SHDR;
`ifdef TDO_ALWAYS_ENABLED
  assign TDO = out;
`elsif TDO_STUCK
  assign TDO = 1'b1;
`elsif SEPARATE_ENABLE
  assign TDO = out, TDO_EN = enable;
`else
  assign TDO = enable ? out : 1'bz;
`endif
endmodule
