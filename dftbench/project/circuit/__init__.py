"""What a SPICE circuit tells about its ports and its bench."""
