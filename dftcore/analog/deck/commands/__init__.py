"""Reading the command language of ngspice: `.control` blocks and start-up files."""
