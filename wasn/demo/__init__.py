"""`wasn demo`: a real fusion and three real nodes with wrong clocks, in a synthetic room."""

REFERENCE = "laptop"  # the device whose clock the output has
