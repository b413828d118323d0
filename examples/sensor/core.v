// Digital half of a sensor front end: runs a four-bit SAR converter, corrects gain and offset,
// smooths the result, raises an alarm above a threshold, and is set up and read over SPI.

module sensor_core (
    input  wire       clk,
    input  wire       rst_n,
    input  wire       start,
    output wire [3:0] trial,  // to the DAC
    input  wire       above,  // from the comparator
    output wire [3:0] result,
    output wire       ready,
    input  wire       cs_n,
    input  wire       sck,
    input  wire       mosi,
    output wire       miso,
    output wire       miso_enable,
    output reg        alarm
);
    wire [9:0] corrected, reading;
    wire [7:0] gain, offset, threshold;

    sar sar (.clk(clk), .rst_n(rst_n), .start(start), .above(above), .trial(trial), .result(result), .ready(ready));
    correction correction (.raw({result, 6'd0}), .gain(gain), .offset(offset), .corrected(corrected));
    smoother smoother (.clk(clk), .rst_n(rst_n), .valid(ready), .sample(corrected), .mean(reading));
    spi_registers registers (
        .clk(clk), .rst_n(rst_n), .cs_n(cs_n), .sck(sck), .mosi(mosi), .miso(miso),
        .reading(reading), .gain(gain), .offset(offset), .threshold(threshold)
    );

    assign miso_enable = ~cs_n;

    always @(posedge clk or negedge rst_n)
        if (!rst_n) alarm <= 1'b0;
        else if (ready) alarm <= reading[9:2] > threshold;
endmodule

// Tries one bit in each cycle, and keeps it if the input is still above the DAC.
module sar (
    input  wire       clk,
    input  wire       rst_n,
    input  wire       start,
    input  wire       above,
    output reg  [3:0] trial,
    output reg  [3:0] result,
    output reg        ready
);
    reg  [3:0] tried;
    wire [3:0] kept = above ? trial : trial & ~tried;

    always @(posedge clk or negedge rst_n)
        if (!rst_n) begin
            {trial, tried, result, ready} <= 13'd0;
        end else begin
            ready <= tried[0];
            if (tried[0]) result <= kept;
            if (|tried) {trial, tried} <= {kept | tried >> 1, tried >> 1};
            else if (start) {trial, tried} <= {4'b1000, 4'b1000};
        end
endmodule

// raw * gain / 128 + offset, saturating.
module correction (
    input  wire [9:0] raw,
    input  wire [7:0] gain,
    input  wire [7:0] offset,
    output wire [9:0] corrected
);
    wire [17:0] scaled = raw * gain;
    wire [11:0] shifted = {1'b0, scaled[17:7]} + {4'd0, offset};

    assign corrected = |shifted[11:10] ? 10'h3ff : shifted[9:0];
endmodule

// Moves a quarter of the way to each new sample.
module smoother (
    input  wire       clk,
    input  wire       rst_n,
    input  wire       valid,
    input  wire [9:0] sample,
    output wire [9:0] mean
);
    reg [11:0] sum;

    assign mean = sum[11:2];

    always @(posedge clk or negedge rst_n)
        if (!rst_n) sum <= 12'd0;
        else if (valid) sum <= sum + {2'd0, sample} - {2'd0, mean};
endmodule

// SPI mode 0, sampled by clk. A frame of ten bits writes {address[1:0], data[7:0]} and returns the reading.
module spi_registers (
    input  wire       clk,
    input  wire       rst_n,
    input  wire       cs_n,
    input  wire       sck,
    input  wire       mosi,
    output wire       miso,
    input  wire [9:0] reading,
    output reg  [7:0] gain,
    output reg  [7:0] offset,
    output reg  [7:0] threshold
);
    reg [2:0] sck_history, cs_history;
    reg [1:0] mosi_history;
    reg [9:0] frame;

    assign miso = frame[9];

    always @(posedge clk or negedge rst_n)
        if (!rst_n) begin
            {sck_history, mosi_history, frame, offset} <= 23'd0;
            cs_history <= 3'b111;
            gain       <= 8'd128;
            threshold  <= 8'hff;
        end else begin
            sck_history  <= {sck_history[1:0], sck};
            cs_history   <= {cs_history[1:0], cs_n};
            mosi_history <= {mosi_history[0], mosi};
            if (cs_history[2:1] == 2'b10)
                frame <= reading;
            else if (cs_history[2:1] == 2'b01)
                case (frame[9:8])
                    2'd1: gain <= frame[7:0];
                    2'd2: offset <= frame[7:0];
                    2'd3: threshold <= frame[7:0];
                    default: ;
                endcase
            else if (!cs_history[1] && sck_history[2:1] == 2'b01)
                frame <= {frame[8:0], mosi_history[1]};
        end
endmodule
