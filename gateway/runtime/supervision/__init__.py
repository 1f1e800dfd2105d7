"""What a controller may still do when things fail. No I/O: each part is given readings and the scan time."""
