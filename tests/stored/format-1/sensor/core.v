// Digital half of a sensor front end: decimates a sigma-delta bit stream, corrects gain and offset,
// smooths the result, raises an alarm above a threshold, and is set up and read over SPI.

module sensor_core (
    input  wire clk,
    input  wire rst_n,
    input  wire bitstream,
    input  wire cs_n,
    input  wire sck,
    input  wire mosi,
    output wire miso,
    output wire miso_enable,
    output reg  ready,
    output reg  alarm
);
    wire [9:0] raw, corrected, reading;
    wire       raw_valid;
    wire [7:0] gain, offset, threshold;

    decimator decimator (.clk(clk), .rst_n(rst_n), .bitstream(bitstream), .sample(raw), .valid(raw_valid));
    correction correction (.raw(raw), .gain(gain), .offset(offset), .corrected(corrected));
    smoother smoother (.clk(clk), .rst_n(rst_n), .valid(raw_valid), .sample(corrected), .mean(reading));
    spi_registers registers (
        .clk(clk), .rst_n(rst_n), .cs_n(cs_n), .sck(sck), .mosi(mosi), .miso(miso),
        .reading(reading), .gain(gain), .offset(offset), .threshold(threshold)
    );

    assign miso_enable = ~cs_n;

    always @(posedge clk or negedge rst_n)
        if (!rst_n) begin
            ready <= 1'b0;
            alarm <= 1'b0;
        end else begin
            ready <= raw_valid;
            if (raw_valid) alarm <= reading[9:2] > threshold;
        end
endmodule

// Second-order CIC filter, one sample per 31 clocks: a stream of ones gives 31 * 31, which fits ten bits.
module decimator (
    input  wire       clk,
    input  wire       rst_n,
    input  wire       bitstream,
    output reg  [9:0] sample,
    output reg        valid
);
    reg  [4:0] phase;
    reg  [9:0] sum1, sum2, previous_sum, previous_difference;
    wire [9:0] difference = sum2 - previous_sum;
    wire       last = phase == 5'd30;

    always @(posedge clk or negedge rst_n)
        if (!rst_n) begin
            {phase, sum1, sum2, previous_sum, previous_difference, sample, valid} <= 56'd0;
        end else begin
            phase <= last ? 5'd0 : phase + 5'd1;
            sum1  <= sum1 + {9'd0, bitstream};
            sum2  <= sum2 + sum1;
            valid <= last;
            if (last) begin
                previous_sum        <= sum2;
                previous_difference <= difference;
                sample              <= difference - previous_difference;
            end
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
